"""Remakes the leaderboard's stored results and its page. Run it on a quiet machine, as it also times the schemes."""

import functools
from itertools import zip_longest

from study import Study

from mmhp.cli.terminal import progress_bar
from mmhp.leaderboard import stored, suite, views
from mmhp.leaderboard.board import Board
from mmhp.report import style, wording
from mmhp.report.tables import Table, table

STAGE_SNR_DB = [-10, 0, 14]
# An analog design, its options, and the digital stages to put behind it.
DESIGNS = [
    ("hungarian", "", ["mmse", "zf", "wmmse"]),
    ("somp", "", ["own", "mmse"]),
    ("pe-altmin", "start=hungarian, ", ["own", "mmse"]),
    ("sohrabi-yu", "", ["mmse", "wmmse"]),
]


def times(board: Board) -> Table:
    timed = sorted((row.select_ms, label) for label, row in board.at(14)["paper"].items() if row.select_ms)
    cells = [[label, f"{time:.2g}"] for time, label in timed if "," not in label and not label.endswith("-users")]
    half = -(-len(cells) // 2)
    lines = [[*left, *right] for left, right in zip_longest(cells[:half], cells[half:], fillvalue=["", ""])]
    return table("", ["Scheme", "ms", "Scheme", "ms"], lines, left=4)


def stages(study: Study) -> Table:
    pairs = [(name, options, stage) for name, options, stages in DESIGNS for stage in stages]
    run = study.run(
        "stages", [f"{name}({options}precoder={stage})" for name, options, stage in pairs], snr_db=STAGE_SNR_DB
    )
    lines = [
        [name, stage, *(f"{row.gain:+.1f}" for row in rows)]
        for (name, _, stage), rows in zip(pairs, wording.by_scheme(run.summary).values(), strict=True)
    ]
    return table("", ["Analog design", "Digital stage", *(f"{snr} dB" for snr in STAGE_SNR_DB)], lines, 2)


def main() -> None:
    study, board = Study(__doc__, "leaderboard", suite.DRAWS), Board({}, [], [])
    with progress_bar() as update:
        for case in suite.CASES:
            board.results[case] = suite.run_rivals(
                case, study.draws, functools.partial(update, case), backend="kernels"
            )
            if study.in_full:
                stored.write(case, board.results[case])
    with study.figure("leaderboard", style.SIZES["two-column"]) as figure:
        views.draw(figure, board, suite.SNR_DB[-1])
    study.publish("performance", "schemes", times(board))
    study.publish("leaderboard", "stages", stages(study))


if __name__ == "__main__":
    main()
