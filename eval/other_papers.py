"""Narrowband results of other papers, beside mmhp's. Their total power over the noise is P = U·s."""

import argparse
import math
from typing import Any

from study import Study

from mmhp.report import wording
from mmhp.report.tables import table

POWERS_DB = (-10, 0, 10)
# Sohrabi and Yu 2016, Fig. 5, as read off its reproduction in g20090279/SimLit-2016-JSTSP-Sohrabi.
SOHRABI_YU = {"fully-digital": (6.1, 23.3, 48.3), "phased-zf": (5.0, 20.6, 45.1)}


def measured(study: Study, name: str, schemes: list[str], users: int, **settings: Any) -> dict[str, list[str]]:
    snr_db = [power - 10 * math.log10(users) for power in POWERS_DB]
    run = study.run(name, schemes, users=users, subcarriers=1, taps=1, snr_db=snr_db, **settings)
    return {label: [f"{row.rate:.2f}" for row in rows] for label, rows in wording.by_scheme(run.summary).items()}


def main() -> None:
    study = Study(argparse.ArgumentParser(description=__doc__), "other-papers")
    closed = [f"{4 * math.log2(1 + math.pi * 10 ** (power / 10) * 128 / 16):.2f}" for power in POWERS_DB]
    liang = measured(study, "liang", ["phased-zf"], 4, preset="rayleigh")
    lines = [["Liang, Xu and Dong: closed form", *closed], ["phased-zf", *liang["phased-zf"]]]
    model = {"antennas": 64, "paths": 15, "other_path_power": 1, "path_loss": 1, "precoder": "zf-waterfilling"}
    for label, cells in measured(study, "sohrabi-yu", list(SOHRABI_YU), 8, **model).items():
        lines += [["Sohrabi and Yu: Fig. 5", *map(str, SOHRABI_YU[label])], [f"{label}, zf-waterfilling", *cells]]
    study.show(table("Sum-rate (bit/s/Hz)", ["", *(f"P = {power} dB" for power in POWERS_DB)], lines))


if __name__ == "__main__":
    main()
