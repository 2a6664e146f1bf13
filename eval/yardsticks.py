"""The tables of the page on schemes: the gap to the optimum, oversampling and scheduling."""

from study import Study

from mmhp.base import statistics
from mmhp.base.defaults import SCHEDULERS
from mmhp.report.tables import Table


def main() -> None:
    study = Study(__doc__, "yardsticks")
    searches = ["exhaustive", "hungarian", "interference-aware", "greedy", "swap-search"]
    rows = study.run("optimum", searches, antennas=16, users=4, baseline="exhaustive").summary[1:]
    study.publish("schemes", "optimum", Table("", searches[1:], [[f"{row.gain:+.2f}" for row in rows]], left=0))

    stages = {stage: f"hungarian(precoder={stage})" for stage in ("mmse", "mmse-whitened")}
    finer = study.run("oversampling", [stages], oversampling=[1, 2, 4])
    plain, *others = (finer.result(oversampling=factor).sum_rate for factor in (1, 2, 4))
    lines = [[name, *(f"{statistics.gain(own[name][0], plain[name][0]):+.2f}" for own in others)] for name in stages]
    study.publish("schemes", "oversampling", Table("", ["Digital stage", "2×", "4×"], lines))

    rows = study.run("scheduling", SCHEDULERS, users=32, rf_chains=16).summary
    lines = [[row.scheme, f"{row.rate:.1f}", f"{row.fairness:.2f}"] for row in rows]
    study.publish("schemes", "scheduling", Table("", ["32 users, 16 chains", "bit/s/Hz", "Jain's fairness"], lines))


if __name__ == "__main__":
    main()
