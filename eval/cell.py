"""The tables and the figure of the page on what each user gets."""

from collections.abc import Sequence
from typing import Any

import coded_link
from study import Study

from mmhp.experiment.results.rows import Row
from mmhp.report.quantities import QUANTITIES
from mmhp.report.tables import Table
from mmhp.report.users import draw_cell

CELL: dict[str, Any] = {"preset": "umi", "array": "8x16", "upright": True, "users": 32, "rf_chains": 8, "slots": 40}
CELL |= {"snr_db": None, "tx_power_dbm": 33, "noise_figure_db": 10, "precoder": "mmse-whitened", "throughput": True}
CHOICES = {
    "turns": "hungarian(scheduler=round-robin)",
    "greedy": "hungarian(scheduler=max-rate)",
    "fair": "hungarian",
    "steered": "interpolated",
    "refined": "phase-refined",
}


def table(rows: Sequence[Row], columns: dict[str, str]) -> Table:
    def cell(row: Row, column: str) -> str:
        quantity = QUANTITIES[column]
        return quantity.cell(row) if column.endswith("gain_pct") else f"{quantity.of(row).value:{quantity.spec}}"

    lines = [[row.scheme, *(cell(row, column) for column in columns.values())] for row in rows]
    return Table("", ["Scheme", *columns], lines)


def cell(study: Study) -> None:
    run = study.run("cell", [CHOICES], baseline="turns", **CELL)
    columns = {"Sum-rate": "sum_rate", "Mbit/s": "throughput_mbps", "Fair rate": "fair_rate"}
    columns |= {"Its gain (%)": "fair_rate_gain_pct", "Edge rate": "edge_rate", "Below 0.1 (%)": "nothing_pct"}
    study.publish("cell", "cell", table(run.summary, columns))
    with study.figure("cell", (8, 3.3)) as figure:
        draw_cell(figure, run.user_rates, run.summary)


def stages(study: Study) -> None:
    schemes = {stage: f"hungarian(precoder={stage})" for stage in ("mmse-whitened", "wmmse", "wmmse-fair")}
    run = study.run("stages", [schemes], preset="umi", snr_db=0, throughput=True)
    columns = {"Sum-rate": "sum_rate", "Throughput": "throughput", "Fair rate": "fair_rate"}
    columns |= {"Its gain (%)": "fair_rate_gain_pct", "No throughput (%)": "no_throughput_pct"}
    study.publish("cell", "stages", table(run.summary, columns))


def code(study: Study) -> None:
    study.publish("cell", "code", coded_link.thresholds())


if __name__ == "__main__":
    PARTS = {"cell": cell, "stages": stages, "code": code}
    main_study = Study(__doc__, "cell", draws=60, parts=list(PARTS))
    for part in main_study.parts:
        PARTS[part](main_study)
