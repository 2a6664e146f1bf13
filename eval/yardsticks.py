"""Sum-rate against computing time for all schemes, the trade-off in M, and the gap to the optimum."""

import argparse

from study import Study

from mmhp.base import statistics
from mmhp.base.defaults import SCHEDULERS
from mmhp.experiment.registry import BUILT_IN
from mmhp.report import curves, style, wording
from mmhp.report.summary_tables import detail_table
from mmhp.report.tables import show, table

CANDIDATES = (1, 2, 3, 4, 8, 16, 128)


def rate_against_time(study: Study) -> None:
    names = [name for name in BUILT_IN if name not in ("exhaustive", *SCHEDULERS[1:])] + ["phase-refined(bits=3)"]
    run, times = study.run("all", names), study.milliseconds(names)
    lines = [
        [
            row.scheme,
            wording.observed(row),
            f"{row.rate:.2f}",
            f"{row.gain:+.2f}",
            f"{time:.3g}",
            f"{time / times[0]:.1f}",
        ]
        for row, time in zip(run.summary, times, strict=True)
    ]
    rates = run.result().sum_rate
    show(
        table(
            "The paper's set-up at 14 dB",
            ["Scheme", "Observes", "Sum-rate", "Gain (%)", "ms a draw", "× hungarian"],
            lines,
            left=2,
        ),
        f"swap-search is below hungarian on {int((rates['swap-search'] < rates['hungarian']).sum())} draws.",
    )
    with style.drawing(study.out / "rate_against_time", (8.4, 3.4)) as figure:
        (whole, close), handles = figure.subplots(1, 2), {}
        for row, time, look in zip(run.summary, times, style.styles(names).values(), strict=True):
            look |= {"linestyle": "none", "capsize": 1.5, "elinewidth": 0.8, "markersize": 7}
            handles[f"{row.scheme} ({wording.observed(row)})"] = whole.errorbar(time, row.sum_rate, row.ci95, **look)[0]
            if abs(row.gain_pct) < 4:
                close.errorbar(time, row.gain_pct, row.gain_ci95, **look)
        whole.set(xscale="log", xlabel="Computing time (ms a draw)", ylabel=curves.SUM_RATE)
        close.set(xscale="log", xlabel="Computing time (ms a draw)", ylabel="Gain over hungarian (%)")
        close.set_title("Schemes within 4% of hungarian")
        for axes in (whole, close):
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
        figure.suptitle(curves.caption(run.summary[0], "16 users", "14 dB"), fontsize=9)
        style.legend(figure, handles, columns=3)


def candidates(study: Study) -> None:
    specs = [f"M {count}=hungarian(candidates={count})" for count in reversed(CANDIDATES)]
    rows, times = study.run("candidates", specs).summary[::-1], study.milliseconds(specs, 15)[::-1]
    lines = [
        [row.scheme, row.observes, f"{row.rate:.2f}", f"{row.gain:+.3f}", f"{time:.3f}"]
        for row, time in zip(rows, times, strict=True)
    ]
    show(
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
    searches = ["exhaustive", "hungarian(candidates=4)", "interference-aware", "greedy", "swap-search"]
    small = study.run("optimum", searches, antennas=16, users=4)
    rates = small.result().sum_rate
    beaten = sum(int((own > rates["exhaustive"] * (1 + 1e-6)).sum()) for own in rates.values())
    show("The optimum, at N = 16:", detail_table(small.summary), f"A scheme beats exhaustive on {beaten} draws.")
    show(
        "32 users for 16 RF chains:", detail_table(study.run("scheduling", SCHEDULERS, users=32, rf_chains=16).summary)
    )
    plain, *finer = (
        study.run(f"oversampling-{n}", ["hungarian"], oversampling=n).result().sum_rate["hungarian"][0]
        for n in (1, 2, 4)
    )
    show(
        "hungarian on a codebook oversampled 2× and 4× gains "
        + " and ".join(f"{statistics.gain(own, plain):+.2f}%" for own in finer)
        + "."
    )


if __name__ == "__main__":
    main_study = Study(argparse.ArgumentParser(description=__doc__), "yardsticks")
    for step in (rate_against_time, candidates, other_cases):
        step(main_study)
