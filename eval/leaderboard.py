"""Remakes the leaderboard's newest results, its page and the README's figure. It also times the schemes."""

import functools

import numpy as np
from matplotlib.figure import Figure
from study import Study

from mmhp.base.array_files import write_arrays
from mmhp.base.progress import Progress, progress_bar
from mmhp.base.shipped import shipped_folder
from mmhp.experiment.results.result import Result, load_result
from mmhp.leaderboard import stored, suite, views
from mmhp.leaderboard.board import Board, make_board
from mmhp.report import style, wording
from mmhp.report.tables import Table

STAGE_SNR_DB = [-10, 0, 14]
# An analog design, its options, and the digital stages to try it with.
DESIGNS = [("hungarian", "", ["mmse", "zf", "wmmse"]), ("pe-altmin", "start=hungarian, ", ["own", "mmse"])]
# The README's rows: each one's scheme, and what it knows.
FEATURED = {
    "interpolated": ("interpolated", "powers"),
    "learned-steering, broad": ("learned-steering, broad", "powers"),
    "pe-altmin, sparse": ("pe-altmin", "105 bits"),
    "phase-refined": ("phase-refined", "complex channel"),
    "learned-refined": ("learned-refined", "complex channel"),
}
TIMED = ["hungarian", "learned-steering", "phased-zf", "swap-search", "learned-refined", "phase-refined", "pe-altmin"]
COLOURS = ("#9ECAE1", "#3182BD", "#74C476", "#FDAE6B", "#D94801")


def draw_overview(figure: Figure, board: Board) -> None:
    exact, noisy = views.families(board, 1)
    panels = figure.subplots(1, 2, sharey=True, width_ratios=(len(exact), len(noisy)))
    handles = {}
    for axes, cases, suffix in zip(panels, (exact, noisy), ("", f" + {suite.BEST_ESTIMATOR}"), strict=True):
        for at, (label, (name, knows)) in enumerate(FEATURED.items()):
            values, spreads = zip(*(rows[label + suffix].gain for rows in cases.values()), strict=True)
            places = np.arange(len(cases)) + 0.17 * (at - 2)
            look = {"elinewidth": 0.6}
            handles[f"{name} ({knows})"] = axes.bar(
                places, values, 0.16, yerr=spreads, color=COLOURS[at], error_kw=look
            )
        axes.set_xticks(range(len(cases)), [suite.CASES[case].title.replace(" ", "\n", 1) for case in cases])
        axes.axhline(0, color="0.2", linewidth=0.7)
        axes.grid(False, axis="x")
    panels[0].set(title="The channel is known exactly", ylabel="Gain over hungarian (%)")
    panels[1].set(title="It is estimated from noisy sweeps")
    style.legend(figure, handles, columns=3)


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
    """Run the rows that earlier versions lack, and those for which they did not keep the SGCS."""
    path = shipped_folder("leaderboard") / f"v{suite.VERSION}" / f"{case}.npz"
    earlier = [load_result(other) for other in stored.paths_of(case) if other != path]
    kept = {label for part in earlier for label in part.info if "type2" not in label}
    result = suite.run_rivals(case, study.draws, progress, but=kept, backend="kernels")
    small = Result(result.snr_db, result.info, result.sum_rate, users=result.users, tx_power_dbm=result.tx_power_dbm)
    for kind in ("nmse", "sgcs"):  # a mean over the users is all that the board shows
        setattr(small, kind, {label: one.nanmean(2, keepdim=True) for label, one in getattr(result, kind).items()})
    point = suite.plan_for(case, "hungarian").first
    checks = np.concatenate([stored.checks(point, some) for some in point.draws.batches(point.batch_size)])
    if study.in_full:
        write_arrays(path, small.variables({stored.CHECKS: checks, stored.MADE_WITH: stored.libraries(point)}))


def main() -> None:
    study = Study(__doc__, "leaderboard", suite.DRAWS, parts=[*suite.CASES, "figures", "times", "stages"])
    with progress_bar() as update:
        for case in (case for case in suite.CASES if case in study.parts):
            store(case, study, functools.partial(update, case))
    board = make_board()
    for name, cases in zip(("leaderboard", "leaderboard_noisy"), views.families(board, 1), strict=True):
        with study.figure(name, style.SIZES["two-column"]) as figure:
            views.draw(figure, board, cases)
    with study.figure("overview", (8, 3.1)) as figure:
        draw_overview(figure, board)
    if "times" in study.parts:
        study.publish("performance", "schemes", times(study))
    if "stages" in study.parts:
        study.publish("leaderboard", "stages", stages(study))


if __name__ == "__main__":
    main()
