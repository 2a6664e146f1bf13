"""The tables and figures of the page on real conditions: python eval/conditions.py [--draws N] [--out DIR]."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from study import Study

from mmhp.experiment.results.rows import Row
from mmhp.report import curves, style, wording
from mmhp.report.tables import Table, table

STAGE = {"precoder": "mmse-whitened"}
CHANNELS: dict[str, dict[str, Any]] = {
    "paper": {"preset": "paper"},
    "UMi": {"preset": "umi"},
    "UMa": {"preset": "uma"},
    "InH": {"preset": "inh"},
    "CDL-C": {"preset": "cdl-c"},
    "CDL-D": {"preset": "cdl-d"},
    "UMi, 8 × 16": {"preset": "umi", "array": "8x16"},
}
NETWORKS = ["learned-sweep", "learned-steering", "learned-probe-steering"]
CLASSICAL = ["hungarian", "two-stage", "swap-search", "interpolated", "phased-zf", "phase-refined", "fully-digital"]
AGEING = ["hungarian", "swap-search", "interpolated", "phased-zf", "phase-refined"]


def gains(title: str, columns: Mapping[str, Sequence[Row]]) -> Table:
    """The rate of ``hungarian``, and each other scheme's gain over it, in a column for each case."""
    cells = {
        (row.scheme, name): f"{row.rate:.1f}" if row.scheme == "hungarian" else f"{row.gain:+.1f}"
        for name, rows in columns.items()
        for row in rows
    }
    schemes = dict.fromkeys(scheme for scheme, _ in cells)
    lines = [[scheme, *(cells.get((scheme, name), "") for name in columns)] for scheme in schemes]
    return table(f"{title}: hungarian in bit/s/Hz, and gains over it in %", ["Scheme", *columns], lines)


def channels(study: Study) -> None:
    found = {
        name: study.run(f"channel-{at}", CLASSICAL + NETWORKS * ("array" not in more), **more, **STAGE).summary
        for at, (name, more) in enumerate(CHANNELS.items())
    }
    study.show(gains("Channels", found))


def age(study: Study) -> None:
    rows = study.run("age", AGEING, preset="umi", speed_kmh=3, age_ms=[0, 2, 5, 10, 20], **STAGE).summary
    study.show(gains("UMi at 3 km/h", {f"{some[0].age_ms:g} ms": some for some in wording.slices(rows, "age_ms")}))
    with style.drawing(study.out / "gain_vs_age") as figure:
        curves.compose(figure, rows, "age_ms", "gain", curves.caption(rows[0], "UMi, 3 km/h, 14 dB"))
    pilots = {"speed_kmh": 3, "age_ms": 5, "pilot_age_ms": [0, 0.5, 1, 5]}
    rows = study.run("pilot-age", ["hungarian", "phased-zf"], preset="umi", **pilots, **STAGE).summary
    columns = {f"{some[0].pilot_age_ms:g} ms": some for some in wording.slices(rows, "pilot_age_ms")}
    study.show(gains("Beams 5 ms old, against the pilots' age", columns))


def combiners(study: Study) -> None:
    cases = {"One antenna": {}, **{name: {"user_antennas": 4, "combiner": name} for name in ("best-pair", "eigen")}}
    found = {name: study.run(name, ["hungarian"], preset="umi", **more).summary for name, more in cases.items()}
    study.show(gains("UMi, behind mmse", found))


def main() -> None:
    study = Study(argparse.ArgumentParser(description=__doc__), "conditions", draws=300)
    for section in (channels, age, combiners):
        section(study)


if __name__ == "__main__":
    main()
