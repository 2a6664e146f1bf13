"""Remakes the leaderboard's newest results, its page and the README's figure. It also times the schemes."""

import dataclasses
import functools

import numpy as np
import torch
from matplotlib.figure import Figure
from study import Study

from mmhp.base.array_files import write_arrays
from mmhp.base.progress import Progress, progress_bar
from mmhp.base.shipped import shipped_folder
from mmhp.experiment.results.result import Result
from mmhp.leaderboard import overview, stored, suite
from mmhp.leaderboard.board import HIGHER, Board, make_board
from mmhp.leaderboard.cases import CASES, DRAWS, EXACT, NOISY
from mmhp.leaderboard.wording import name_of
from mmhp.report import style, wording
from mmhp.report.tables import Table

STAGE_SNR_DB = [-10, 0, 14]
# An analog design, its options, and the digital stages to try it with.
DESIGNS = [("hungarian", "", ["mmse", "zf", "wmmse"]), ("pe-altmin", "start=hungarian, ", ["own", "mmse"])]
# What the README's figure says of each case.
TOLD = {
    "paper": "The paper's channel, 128 in a row",
    "munich": "Munich, ray-traced, 128 in a row",
    "cdl-c": "CDL-C, 128 in a row",
    "umi": "UMi, 128 in a row",
    "umi-practice": "… with one old, noisy sweep",
    "umi-history": "… with eight of those",
    "umi-8x16": "UMi, a panel of 8 × 16",
    "umi-deployed": "… deployed",
    "umi-dual": "… deployed, in two polarisations",
    "cell": "UMi, 8 × 16, path loss, 40 slots (fair rate)",
    "umi-streams": "UMi, 128 in a row, two streams each",
    "point-to-point": "Clustered, 12 × 12 to 6 × 6, one user",
    "near-field": "The near field, 256 in a row (net sum-rate)",
}
NEW_CASES = ["umi-dual", "point-to-point", "umi-streams", "near-field", "cell"]  # of this version
# Of each case that stands alone, the rows that the manual shows.
SHOWN = {
    "point-to-point": ["hybrid-bd", "phased-zf", "pe-altmin, both ends", "phase-refined, both ends"],
    "umi-streams": ["learned-steering, broad", "hybrid-bd", "learned-refined", "phase-refined, both ends"],
    "near-field": ["hungarian, polar", "two-phase", "focused", "learned-focusing", "phase-refined"],
    "cell": ["hungarian, max-rate", "hungarian, round-robin", "learned-steering, broad", "phase-refined"],
}
TIMED = ["hungarian", "learned-steering", "phased-zf", "swap-search", "learned-refined", "phase-refined", "pe-altmin"]
BARS = {"The best design from powers alone": "#3182BD", "The best design that also knows phases": "#E6873C"}


def draw_overview(figure: Figure, board: Board) -> None:
    axes = figure.subplots()
    handles = {}
    by_case = [[board.gain(case, row) for row in reversed(board.leaders(case, HIGHER))] for case in TOLD]
    for offset, (label, colour), gains in zip((-0.2, 0.2), BARS.items(), zip(*by_case, strict=True), strict=True):
        values, spreads = zip(*gains, strict=True)
        places = np.arange(len(TOLD)) + offset
        handles[label] = axes.barh(places, values, 0.38, xerr=spreads, color=colour, error_kw={"elinewidth": 0.6})
        axes.bar_label(handles[label], fmt="%.0f", padding=2, fontsize=7)
    axes.set_yticks(range(len(TOLD)), list(TOLD.values()))
    axes.set(xlabel="Gain over hungarian (%), in the sum-rate unless stated", ylim=(len(TOLD) - 0.5, -0.5))
    axes.grid(False, axis="y")
    style.legend(figure, handles)


def leaders(board: Board) -> Table:
    """The best design from powers alone, and how much the best design of all gains over that."""
    lines = []
    widest = 0.0
    for case in board.results:
        best, from_powers = board.leaders(case, HIGHER)
        gains = [board.gain(case, from_powers), board.gain(case, best), board.gain(case, best, from_powers.scheme)]
        widest = max(widest, *(gain.ci95 for gain in gains))
        names = [name_of(row.scheme) for row in (from_powers, best)]
        lines.append([case, *names, *(f"{gain.value:+.1f}" for gain in gains)])
    headers = ["Case", "The best from powers", "The best of all", "Gain of the first", "Gain of the second", "Its lead"]
    return Table("", headers, lines, 3, [f"The paired 95% intervals are ±{widest:.1f} or less."])


def alone(board: Board, case: str) -> Table:
    """A few rows of a case that stands alone."""
    cases = overview.families(board, HIGHER, [suite.BASELINE, *SHOWN[case]])[CASES[case].family]
    found = overview.table(board, cases, intervals=True)
    headers = ["Scheme", "Gain (%)", *(" ".join(header.split()) for header in found.headers[2:])]
    return dataclasses.replace(found, title="", headers=headers)


def times(study: Study) -> Table:
    run = study.run("times", TIMED, backend="kernels", precoder=suite.STAGE)
    return Table("", TIMED, [[f"{row.select_ms:.2g}" for row in run.summary]], left=0)


def stages(study: Study) -> Table:
    pairs = [(name, options, stage) for name, options, stages in DESIGNS for stage in stages]
    run = study.run(
        "stages", [f"{name}({options}precoder={stage})" for name, options, stage in pairs], snr_db=STAGE_SNR_DB
    )
    lines = [
        [name, stage, *(f"{row.gain_pct:+.1f}" for row in rows)]
        for (name, _, stage), rows in zip(pairs, wording.by_scheme(run.summary).values(), strict=True)
    ]
    note = f"The 95% intervals are ±{max(row.gain_ci95 for row in run.summary):.1f} or less."
    return Table("", ["Analog design", "Digital stage", *(f"{snr} dB" for snr in STAGE_SNR_DB)], lines[1:], 2, [note])


def store(case: str, study: Study, progress: Progress) -> None:
    """Run the rows of a case that is new in this version. It keeps only as much of each user as the board needs."""
    result = suite.run_rivals(case, study.draws, progress, backend="kernels")
    small = Result(result.snr_db, {}, users=result.users, tx_power_dbm=result.tx_power_dbm)
    stored.add_rows(case, small, result, study.draws)
    for kind, over_the_users in (("nmse", torch.nanmean), ("sgcs", torch.nanmean), ("user_throughput", torch.sum)):
        kept = small.recorded(kind)
        kept |= {label: over_the_users(values, 2, keepdim=True) for label, values in kept.items()}
    point = suite.plan_for(case, suite.BASELINE).first
    checks = np.concatenate([stored.checks(point, some) for some in point.draws.batches(point.batch_size)])
    if study.in_full:
        path = shipped_folder("leaderboard") / f"v{suite.VERSION}" / f"{case}.npz"
        write_arrays(path, small.variables({stored.CHECKS: checks, stored.MADE_WITH: stored.libraries(point)}))


def main() -> None:
    study = Study(__doc__, "leaderboard", DRAWS, parts=[*NEW_CASES, "page", "times", "stages"])
    with progress_bar() as update:
        for case in (case for case in NEW_CASES if case in study.parts):
            store(case, study, functools.partial(update, case))
    board = make_board()
    for name, family in (("leaderboard", EXACT), ("leaderboard_noisy", NOISY)):
        with study.figure(name, style.SIZES["two-column"]) as figure:
            overview.draw(figure, board, overview.families(board, HIGHER)[family])
    with study.figure("overview", (7.2, 3.9)) as figure:
        draw_overview(figure, board)
    study.publish("leaderboard", "leaders", leaders(board))
    for case in SHOWN:
        study.publish("leaderboard", case, alone(board, case))
    if "times" in study.parts:
        study.publish("performance", "schemes", times(study))
    if "stages" in study.parts:
        study.publish("leaderboard", "stages", stages(study))


if __name__ == "__main__":
    main()
