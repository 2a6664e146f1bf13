"""Every scheme on identical draws, behind one digital stage, on the paper preset and on Munich."""

import argparse
from typing import Any

from study import MUNICH, Study

from mmhp.base.defaults import SCHEDULERS
from mmhp.experiment.naming.registry import BUILT_IN
from mmhp.experiment.results.rows import Row
from mmhp.report import curves, style, wording
from mmhp.report.tables import table

SNR_DB = [-10, 0, 14]
# exhaustive cannot finish at this size. Without squint, and with a chain for each user, the others are hungarian.
LEFT_OUT = ("exhaustive", "delay-phase", *SCHEDULERS[1:])
VARIANTS = [
    "pe-altmin(start=hungarian)",
    *(f"{name}(subarrays=true)" for name in ("pe-altmin", "sohrabi-yu", "phase-refined")),
]
OBSERVATIONS, HARDWARE = ("probes", "sweep", "channel"), ("subarrays", "codebook", "off-codebook", "digital")


def group(row: Row) -> tuple[int, int]:
    return OBSERVATIONS.index(row.observes), HARDWARE.index(row.hardware)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precoder", default="mmse-whitened")
    study = Study(parser, "leaderboard", draws=240)
    stage = study.arguments.precoder
    names = [
        f"somp=somp(precoder={stage})" if name == "somp" else name for name in BUILT_IN if name not in LEFT_OUT
    ] + VARIANTS
    cases: dict[str, dict[str, Any]] = {"paper": {}, "Munich": MUNICH}
    boards = {
        case: wording.by_scheme(study.run(case, names, snr_db=SNR_DB, precoder=stage, **more).summary)
        for case, more in cases.items()
    }
    times = dict(zip(boards["paper"], study.milliseconds(names, 1, 60, precoder=stage), strict=True))
    order = sorted(times, key=lambda label: (group(boards["paper"][label][0]), boards["paper"][label][-1].sum_rate))
    for case, board in boards.items():
        lines = []
        for label in order:
            rows, top = board[label], board[label][-1]
            numbers = [f"{row.gain:+.1f}" for row in rows] + [
                f"{top.sum_rate:.1f}",
                f"{100 * top.sum_rate / board['capacity'][-1].sum_rate:.1f}",
            ]
            lines.append(
                [label, wording.observation(top), top.hardware, *numbers, *[f"{times[label]:.3g}"] * (case == "paper")]
            )
        headers = [
            "Scheme",
            "Observes",
            "Hardware",
            *(f"Gain (%)\n{snr} dB" for snr in SNR_DB),
            "Sum-rate\n14 dB",
            "% of\ncapacity",
        ]
        study.show(
            table(
                f"{case}, behind {stage}, {study.draws} draws", headers + ["ms a\ndraw"] * (case == "paper"), lines, 3
            )
        )
    draw([boards["paper"][label][-1] for label in reversed(order)], study, stage)


def draw(rows: list[Row], study: Study, stage: str) -> None:
    bound, looks = max(row.sum_rate for row in rows), style.styles_of(rows)
    with style.drawing(study.out / "leaderboard", (7.2, 5.4)) as figure:
        axes = figure.subplots()
        for place, row in enumerate(rows):
            share = 100 * row.sum_rate / bound
            axes.errorbar(share, place, xerr=100 * row.ci95 / bound, **looks[row.scheme] | {"linestyle": "none"})
            axes.annotate(f"{share:.1f}", (share, place), (7, 0), textcoords="offset points", va="center", fontsize=7)
            if not place or group(row) != group(rows[place - 1]):
                axes.axhline(place - 0.5, color="0.6", linewidth=0.6)
                seen = f"{row.readings} probes" if row.observes == "probes" else row.observes
                axes.annotate(
                    f"{seen}, {row.hardware}",
                    (1.01, place),
                    xycoords=("axes fraction", "data"),
                    va="center",
                    fontsize=8,
                )
        axes.set_yticks(range(len(rows)), [row.scheme for row in rows], fontsize=8)
        axes.set(xlabel="Sum-rate (% of capacity)", ylim=(len(rows) - 0.5, -0.5), xlim=(None, 106))
        axes.set_title(curves.caption(rows[0], "14 dB", f"all behind {stage}"))


if __name__ == "__main__":
    main()
