"""The page on the reproduction: Sun and Qi's experiments, and narrowband results of two other papers."""

import math
from dataclasses import replace
from typing import Any

from study import Study

from mmhp.base.progress import progress_bar
from mmhp.experiment.running import reproduction as paper
from mmhp.report import wording
from mmhp.report.reproduction import draw_overview, streams_table
from mmhp.report.run import write_report
from mmhp.report.tables import Table

POWERS_DB = (-10, 0, 10)  # the total power over the noise, P = U·s
# Sohrabi and Yu 2016, Fig. 5, as read off its reproduction in g20090279/SimLit-2016-JSTSP-Sohrabi.
SOHRABI_YU = {"fully-digital": (6.1, 23.3, 48.3), "phased-zf": (5.0, 20.6, 45.1)}


def sun_and_qi(study: Study) -> None:
    with progress_bar() as update:
        request = paper.Request.make({"draws": study.draws})
        folder = study.out / "sun-and-qi"
        found = paper.reproduce(request, folder, resume=False, overwrite=True, progress=update, report=write_report)
    draw_overview(found)
    study.publish_figure(folder / "figures" / "paper.png")
    study.publish_figure(found.runs["paper"]["snr"].folder / "figures" / "beam_conflict.png")
    study.publish_figure(folder / "figures" / "streams.png")
    study.publish("reproduction", "streams", replace(streams_table(found), title=""))
    presets = [wording.at_reference(runs["snr"].summary) for runs in found.runs.values()]
    lines = [
        [f"{rows[0].scheme} (bit/s/Hz)", *(f"{row.rate:.2f}" for row in rows), ""]
        for rows in zip(*presets, strict=True)
    ]
    rivals = {rival: rival for rival in paper.PUBLISHED_GAINS} | {paper.SAME_STAGE: "somp's beams with the same MMSE"}
    lines += [
        [
            f"Gain over {told} (%)",
            *(f"{gains[rival]:.2f}" for gains in found.gains.values()),
            str(paper.PUBLISHED_GAINS.get(rival, "")),
        ]
        for rival, told in rivals.items()
    ]
    study.publish("reproduction", "paper", Table("", ["At 14 dB, 16 users", *found.gains, "Published"], lines))


def measured(study: Study, name: str, schemes: list[str], users: int, **settings: Any) -> dict[str, list[str]]:
    snr_db = [power - 10 * math.log10(users) for power in POWERS_DB]
    run = study.run(name, schemes, users=users, subcarriers=1, taps=1, snr_db=snr_db, **settings)
    return {label: [f"{row.rate:.2f}" for row in rows] for label, rows in wording.by_scheme(run.summary).items()}


def other_papers(study: Study) -> None:
    closed = [f"{4 * math.log2(1 + math.pi * 10 ** (power / 10) * 128 / 16):.2f}" for power in POWERS_DB]
    liang = measured(study, "liang", ["phased-zf"], 4, preset="rayleigh")
    lines = [["Liang, Xu and Dong: closed form", *closed], ["phased-zf", *liang["phased-zf"]]]
    model = {"antennas": 64, "paths": 15, "other_path_power": 1, "path_loss": 1, "precoder": "zf-waterfilling"}
    for label, cells in measured(study, "sohrabi-yu", list(SOHRABI_YU), 8, **model).items():
        lines += [["Sohrabi and Yu: Fig. 5", *map(str, SOHRABI_YU[label])], [f"{label}, zf-waterfilling", *cells]]
    study.publish("reproduction", "others", Table("", ["bit/s/Hz", *(f"P = {power} dB" for power in POWERS_DB)], lines))


if __name__ == "__main__":
    main_study = Study(__doc__, "reproduction")
    sun_and_qi(main_study)
    other_papers(main_study)
