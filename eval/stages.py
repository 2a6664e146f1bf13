"""What the digital stage changes: the same analog designs behind each of them."""

import argparse

from study import Study

from mmhp.link.stages import STAGES
from mmhp.report import wording
from mmhp.report.tables import table

SNR_DB = [-10, 0, 14]
DESIGNS = {
    "hungarian()": list(STAGES),
    "somp()": ["own", "mmse"],
    "phased-zf()": ["zf", "mmse-whitened"],
    "pe-altmin(start=hungarian, rounds=1)": ["mmse"],
    "pe-altmin(start=hungarian)": ["own", "mmse"],
    "mo-altmin()": ["own"],
    "sohrabi-yu()": ["mmse", "wmmse"],
    "fully-digital()": ["mmse", "wmmse"],
}

if __name__ == "__main__":
    study = Study(argparse.ArgumentParser(description=__doc__), "stages", draws=500)
    pairs = [(design, stage) for design, stages in DESIGNS.items() for stage in stages]
    names = [f"{design[:-1]}{', ' * (design[-2] != '(')}precoder={stage})" for design, stage in pairs]
    found = wording.by_scheme(study.run("stages", names, snr_db=SNR_DB).summary).values()
    lines = [
        [design.removesuffix("()"), stage, *(f"{row.gain:+.1f}" for row in rows)]
        for (design, stage), rows in zip(pairs, found, strict=True)
    ]
    study.show(
        table(
            "Gain (%) over hungarian behind mmse",
            ["Analog design", "Digital stage", *(f"{snr} dB" for snr in SNR_DB)],
            lines,
            2,
        )
    )
