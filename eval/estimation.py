"""The tables and the figure of the page on channel estimation."""

from conditions import STAGE, gains
from study import Study

from mmhp.leaderboard.cases import DRAWS
from mmhp.report import curves, style, wording

NOISY = STAGE | {"noisy_sweep": True}
ESTIMATORS = {
    "raw readings": "raw",
    "wiener": "wiener",
    "learned": "learned",
    **{f"omp, {count} soundings": f"omp(soundings={count})" for count in (16, 32, 64)},
}
DRAWN = ("raw readings", "wiener", "omp, 32 soundings")


def with_estimators(scheme: str, labels: tuple[str, ...]) -> dict[str, str]:
    return {f"{scheme}, {label}": f"{scheme}(estimator={ESTIMATORS[label]})" for label in labels}


def draw(study: Study) -> None:
    schemes = {"hungarian": "hungarian"} | with_estimators("phase-refined", DRAWN)
    rows = study.run("snr", [schemes], preset="umi", snr_db="-10:5:30", **NOISY).summary
    with study.figure("estimation", (8, 3.1)) as figure:
        left, right = figure.subplots(1, 2)
        curves.against(left, rows, wording.LEVEL, "nmse_db")
        handles = curves.against(right, rows, wording.LEVEL)
        style.legend(figure, dict(zip(schemes, handles.values(), strict=True)), columns=2)


def main() -> None:
    study = Study(__doc__, "estimation", DRAWS)
    schemes = {"hungarian": "hungarian"} | with_estimators("phase-refined", tuple(ESTIMATORS))
    cases = {"paper, 14 dB": ("paper", 14), "UMi, 14 dB": ("umi", 14), "UMi, 0 dB": ("umi", 0)}
    found = {
        name: study.run(name, [schemes], preset=preset, snr_db=snr_db, **NOISY).summary
        for name, (preset, snr_db) in cases.items()
    }
    study.publish("estimation", "gains", gains(found))
    draw(study)


if __name__ == "__main__":
    main()
