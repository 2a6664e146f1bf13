"""The tables and the figure of the page on prediction and tracking."""

from dataclasses import replace

from conditions import STAGE, WALKING, along, gains
from study import Study

from mmhp.leaderboard.cases import DRAWS
from mmhp.report import curves, style, wording
from mmhp.report.tables import Table

HISTORY = WALKING | STAGE | {"noisy_sweep": True, "history": 8, "period_ms": 5}
SCHEMES = {
    "hungarian": "hungarian",
    "no estimator": "phase-refined",
    **{name: f"phase-refined(estimator={name})" for name in ("wiener", "ar")},
}
AGES_MS = [0, 2.5, 5, 10, 20]
DRIFT_DEG = 10


def prediction(study: Study) -> None:
    rows = study.run("age", [SCHEMES], age_ms=AGES_MS, **HISTORY).summary
    name = f"ar, with a drift of {DRIFT_DEG}°"
    schemes = {"hungarian": "hungarian", name: SCHEMES["ar"]}
    drifting = study.run("age and drift", [schemes], age_ms=AGES_MS, drift_deg=DRIFT_DEG, **HISTORY).summary
    rows += [replace(row, method=name) for row in drifting if row.scheme == name]
    study.publish("prediction", "age", gains(along(rows, "age_ms")))
    with study.figure("prediction", (5.5, 3.2)) as figure:
        shown = [replace(row, relabelled=True) for row in rows if row.scheme != "hungarian"]
        axes = figure.subplots()
        style.legend(figure, curves.against(axes, shown, "age_ms", "gain"))
        axes.set(xlabel="Age of the newest sweep (ms)", title="phase-refined on UMi, from eight noisy sweeps")

    schemes = {key: SCHEMES[key] for key in ("hungarian", "wiener", "ar")}
    rows = study.run("drift", [schemes], age_ms=5, drift_deg=[5, 20, 40], **HISTORY).summary
    columns = {f"D = {wording.value(some[0], 'drift_deg'):g}°": some for some in wording.slices(rows, "drift_deg")}
    study.publish("prediction", "drift", gains(columns))


def tracking(study: Study) -> None:
    def rates(name: str, **settings: float) -> list[float]:
        moving = {"distance_m": 20, "age_ms": 40, "history": 4, "period_ms": 20} if settings else {}
        schemes = ["hungarian", "tracking"] if settings else ["hungarian"]
        return [row.sum_rate for row in study.run(name, schemes, **moving, **settings).summary]

    [fresh] = rates("fresh")
    speeds = (0, 30, 60, 120)
    found = [rates(f"{speed} kmh", speed_kmh=speed) for speed in speeds]
    lines = [
        [name, *(f"{100 * (pair[at] / fresh - 1):+.1f}" for pair in found)]
        for at, name in enumerate(("hungarian", "tracking"))
    ]
    study.publish("prediction", "tracking", Table("", ["Scheme", *(f"{speed} km/h" for speed in speeds)], lines))


if __name__ == "__main__":
    both = Study(__doc__, "prediction", DRAWS)
    tracking(both)
    prediction(both)
