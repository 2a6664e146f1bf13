"""The trade-off in M, the gap to the optimum, scheduling and oversampling."""

import argparse

from study import Study

from mmhp.base import statistics
from mmhp.base.defaults import SCHEDULERS
from mmhp.report import curves, style
from mmhp.report.summary_tables import detail_table
from mmhp.report.tables import table

CANDIDATES = (1, 2, 3, 4, 8, 16, 128)


def candidates(study: Study) -> None:
    specs = [f"M {count}=hungarian(candidates={count})" for count in reversed(CANDIDATES)]
    rows, times = study.run("candidates", specs).summary[::-1], study.milliseconds(specs, 15)[::-1]
    lines = [
        [row.scheme, row.observes, f"{row.rate:.2f}", f"{row.gain:+.3f}", f"{time:.3f}"]
        for row, time in zip(rows, times, strict=True)
    ]
    study.show(
        table(
            "Candidates for each user", ["", "Observes", "Sum-rate", "Gain over M = N (%)", "ms a draw"], lines, left=2
        )
    )
    with style.drawing(study.out / "candidates", (8, 2.8)) as figure:
        look, (left, right) = style.styles(["hungarian"])["hungarian"], figure.subplots(1, 2)
        left.errorbar(CANDIDATES, [row.gain_pct for row in rows], [row.gain_ci95 for row in rows], capsize=2, **look)
        right.plot(CANDIDATES, times, **look)
        for axes, label in ((left, "Sum-rate against M = N (%)"), (right, "Computing time (ms a draw)")):
            axes.set(xscale="log", xlabel="Candidates for each user, M", ylabel=label)
            axes.set_xticks(CANDIDATES, map(str, CANDIDATES))
            axes.minorticks_off()
        right.set_ylim(0, 1.2 * max(times))
        figure.suptitle(curves.caption(rows[0], "hungarian", "16 users", "14 dB"), fontsize=9)


def other_cases(study: Study) -> None:
    searches = ["exhaustive", "hungarian", "interference-aware", "greedy", "swap-search"]
    small = study.run("optimum", searches, antennas=16, users=4, baseline="exhaustive")
    rates = small.result().sum_rate
    beaten = sum(int((own > rates["exhaustive"] * (1 + 1e-6)).sum()) for own in rates.values())
    study.show("The optimum, at N = 16:", detail_table(small.summary), f"A scheme beats exhaustive on {beaten} draws.")
    study.show(
        "32 users for 16 RF chains:", detail_table(study.run("scheduling", SCHEDULERS, users=32, rf_chains=16).summary)
    )
    finer = study.run("oversampling", ["hungarian", "hungarian(precoder=mmse-whitened)"], oversampling=[1, 2, 4])
    found = [finer.result(oversampling=n).sum_rate for n in (1, 2, 4)]
    lines = [
        [name, *(f"{statistics.gain(own[name][0], found[0][name][0]):+.2f}" for own in found[1:])] for name in found[0]
    ]
    study.show(table("Gain of oversampling (%)", ["Scheme", "2×", "4×"], lines))


if __name__ == "__main__":
    main_study = Study(argparse.ArgumentParser(description=__doc__), "yardsticks")
    for step in (candidates, other_cases):
        step(main_study)
