"""The tables on arrays, age, users' antennas and feedback, and the README's figure, which reads the leaderboard."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from study import HERE, Study

from mmhp.experiment.results.rows import Row
from mmhp.leaderboard import suite
from mmhp.leaderboard.board import make_board
from mmhp.report import choice, curves, style, wording
from mmhp.report.tables import Table, table

STAGE = {"precoder": suite.STAGE}
WALKING: dict[str, Any] = {"preset": "umi", "speed_kmh": 3}
# The README's schemes: each one's spec, its label on the leaderboard, and what it knows.
FEATURED = {
    "interpolated": ("interpolated", "interpolated", "powers"),
    "learned-steering": ("learned-steering(weights=broad)", "learned-steering, broad", "powers, broad weights"),
    "swap-search": ("swap-search", "swap-search", "complex channel"),
    "phased-zf": ("phased-zf", "phased-zf", "complex channel"),
    "phase-refined": ("phase-refined", "phase-refined", "complex channel"),
}
FIT = "pe-altmin(start=hungarian, rounds=5, feedback={})"
REPORTED = {
    "hungarian": "hungarian",
    **{f"hungarian on rsrp(beams={beams})": f"hungarian(feedback=rsrp(beams={beams}))" for beams in (2, 4)},
    "interpolated on rsrp(beams=4)": "interpolated(feedback=rsrp(beams=4))",
    **{f"pe-altmin on type2(beams={beams})": FIT.format(f"type2(beams={beams})") for beams in (4, 8, 16)},
    "pe-altmin on AngleDelay": FIT.format(f"{HERE.parent / 'examples' / 'my_feedback.py'}:AngleDelay"),
    "pe-altmin with no limit": FIT.format("none"),
}
AGAINST_BITS = {
    "hungarian": "hungarian",
    "interpolated": "interpolated(feedback=rsrp(beams=2,4,8,16,32))",
    "learned-steering": "learned-steering(weights=broad, feedback=rsrp(beams=2,4,8,16,32))",
    "phased-zf": "phased-zf(feedback=type2(beams=2,4,8,16,32))",
    "phase-refined": "phase-refined(feedback=type2(beams=2,4,8,16,32))",
}


def gains(columns: Mapping[str, Sequence[Row]], bits: bool = False) -> Table:
    """The rate of ``hungarian``, and each other scheme's gain over it, in a column for each case."""
    lines = [
        [
            rows[0].scheme + (" (bit/s/Hz)" if rows[0].scheme == "hungarian" else ""),
            *([str(rows[0].feedback_bits or "")] if bits else []),
            *(f"{row.rate:.1f}" if row.scheme == "hungarian" else f"{row.gain:+.1f}" for row in rows),
        ]
        for rows in zip(*columns.values(), strict=True)
    ]
    return table("", ["Scheme", *(["Bits"] if bits else []), *columns], lines)


def along(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    return {f"{wording.value(some[0], key):g} ms": some for some in wording.slices(rows, key)}


def draw_channels(axes: Axes) -> None:
    cases, looks = make_board(cases=["paper", "munich", "umi", "cdl-c"]).at(14), style.styles(list(FEATURED))
    for at, (name, (_, label, _)) in enumerate(FEATURED.items()):
        rows = [found[label] for found in cases.values()]
        places = [place + 0.16 * (at - 2) for place in range(len(rows))]
        values, spreads = zip(*(row.gain for row in rows), strict=True)
        axes.bar(places, values, 0.15, yerr=spreads, color=looks[name]["color"], error_kw={"elinewidth": 0.6})
    axes.set_xticks(range(len(cases)), [suite.CASES[case].title for case in cases])
    axes.set(xlabel="Channel", ylabel="Gain over hungarian (%)", title="Known exactly and fresh")
    axes.grid(False, axis="x")


def draw_overview(study: Study, ageing: Sequence[Row]) -> None:
    reported = study.run("bits", [AGAINST_BITS], preset="umi", **STAGE).summary
    bits = choice.along(reported, "feedback_bits", "gain", None)[0]
    with study.figure("overview", (9, 3.1)) as figure:
        left, middle, right = figure.subplots(1, 3, sharey=True)
        draw_channels(left)
        handles = curves.against(middle, [row for row in ageing if row.scheme != "hungarian"], "age_ms", "gain")
        curves.against(right, [row for row in bits if row.scheme != "hungarian"], "feedback_bits", "gain")
        middle.set(title="UMi, users walking at 3 km/h", ylabel="", xlabel="Age of the measurement (ms)")
        right.set(title="UMi, from a report", ylabel="")
        for axes in (left, middle, right):
            axes.axhline(0, color="0.2", linewidth=0.7)
        names = (f"{name} ({knows})" for name, (_, _, knows) in FEATURED.items())
        style.legend(figure, dict(zip(names, handles.values(), strict=True)), columns=3)


def compare_arrays(study: Study) -> None:
    budget, panel = {"snr_db": None, "tx_power_dbm": 33, "noise_figure_db": 10}, {"array": "8x16"}
    cases: dict[str, dict[str, Any]] = {
        "Line": {},
        "Line, 33 dBm": budget,
        "and upright": budget | {"upright": True},
        "and 8 × 16": budget | panel | {"upright": True},
        "and two polarisations": budget | panel | {"upright": True, "polarizations": 2},
    }
    schemes = ["hungarian", "interpolated", "phased-zf", "phase-refined"]
    found = {name: study.run(name, schemes, preset="umi", **more, **STAGE).summary for name, more in cases.items()}
    study.publish("conditions", "arrays", gains(found))


def main() -> None:
    study = Study(__doc__, "conditions", suite.DRAWS)
    compare_arrays(study)
    featured = {"hungarian": "hungarian"} | {name: spec for name, (spec, _, _) in FEATURED.items()}
    ageing = study.run("age", [featured], age_ms=[0, 2, 5, 10, 20], **WALKING, **STAGE).summary
    study.publish("conditions", "age", gains(along(ageing, "age_ms")))
    draw_overview(study, ageing)

    pilots = study.run("pilots", ["hungarian", "phased-zf"], age_ms=5, pilot_age_ms=[0, 0.5, 1, 5], **WALKING, **STAGE)
    study.publish("conditions", "pilots", gains(along(pilots.summary, "pilot_age_ms")))

    cases = {
        "One antenna": {},
        **{f"Four, {name}": {"user_antennas": 4, "combiner": name} for name in ("best-pair", "eigen")},
    }
    found = {name: study.run(name, ["hungarian"], preset="umi", **more).summary for name, more in cases.items()}
    study.publish("conditions", "combiners", gains(found))

    cases = {suite.CASES[name].title: {"preset": name} for name in ("paper", "umi", "cdl-c")}
    cases["UMi, 10 ms old"] = WALKING | {"age_ms": 10}
    found = {name: study.run(f"reports {name}", [REPORTED], **more, **STAGE).summary for name, more in cases.items()}
    study.publish("feedback", "reports", gains(found, bits=True))


if __name__ == "__main__":
    main()
