"""The table and the figure of the page on feedback: python eval/feedback.py [--draws N] [--out DIR]."""

import argparse
from typing import Any

from conditions import STAGE, gains
from study import HERE, Study

from mmhp.report import choice, curves, style

FIT = "pe-altmin(start=hungarian, rounds=5, feedback=type2(beams={}))"
COMPRESSOR = f"{HERE.parent / 'examples' / 'my_feedback.py'}:AngleDelay"
ROWS = {
    "hungarian": "hungarian",
    "hungarian, rsrp(beams=2)": "hungarian(feedback=rsrp(beams=2))",
    "hungarian, rsrp(beams=4)": "hungarian(feedback=rsrp(beams=4))",
    "interpolated, rsrp(beams=4)": "interpolated(feedback=rsrp(beams=4))",
    "phased-zf, type2(beams=8)": "phased-zf(feedback=type2(beams=8))",
    **{f"pe-altmin, type2(beams={beams})": FIT.format(beams) for beams in (4, 8, 16)},
    "pe-altmin, AngleDelay": f"pe-altmin(start=hungarian, rounds=5, feedback={COMPRESSOR})",
    "pe-altmin, no limit": "pe-altmin(start=hungarian, rounds=5)",
}
CURVES = {
    "hungarian": "hungarian",
    "hungarian, limited": "hungarian(feedback=rsrp(beams=1,2,4,8,16,32))",
    "interpolated, limited": "interpolated(feedback=rsrp(beams=1,2,4,8,16,32))",
    "pe-altmin, limited": FIT.format("2,4,8,16,32"),
    "pe-altmin": ROWS["pe-altmin, no limit"],
}
CHANNELS = {"paper": "paper", "UMi": "umi", "CDL-C": "cdl-c"}
AGES: dict[str, dict[str, Any]] = {"fresh": {}, "10 ms old at 3 km/h": {"speed_kmh": 3, "age_ms": 10}}


def main() -> None:
    study = Study(argparse.ArgumentParser(description=__doc__), "feedback", draws=300)
    found = {
        name: study.run(f"table-{preset}", [ROWS], preset=preset, **STAGE).summary for name, preset in CHANNELS.items()
    }
    study.show(gains("Reports", found), "Bits: " + ", ".join(str(row.feedback_bits) for row in found["paper"]))

    with style.drawing(study.out / "feedback_bits", (7.6, 5.6)) as figure:
        grid = figure.subplots(2, 2, sharex=True, sharey="row")
        for line, name in zip(grid, ("paper", "UMi"), strict=True):
            for axes, (age, more) in zip(line, AGES.items(), strict=True):
                run = study.run(f"{CHANNELS[name]}-{len(more)}", [CURVES], preset=CHANNELS[name], **more, **STAGE)
                rows, _ = choice.along(run.summary, "feedback_bits", "gain", None)
                handles = curves.against(axes, rows, "feedback_bits", "gain")
                axes.set_title(f"{name}, {age}")
                axes.label_outer()
        figure.suptitle(curves.caption(rows[0], "16 users, 14 dB"), fontsize="medium")
        style.legend(figure, handles)


if __name__ == "__main__":
    main()
