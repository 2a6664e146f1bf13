"""What a second stream costs, and ``pe-altmin`` at both ends beside a loop in NumPy."""

import functools

import contenders
from torch import Tensor

import mmhp
from mmhp.base.timing import best_times
from mmhp.report.tables import Table

_ROUNDS = 60  # those of pe-altmin


def compare() -> Table:
    several = mmhp.GeometricChannel(users=8, user_antennas=4).draw(1000)
    run = functools.partial(mmhp.evaluate, several, "hungarian", combiner="eigen", backend="kernels")
    two, one = best_times({streams: functools.partial(run, streams=streams) for streams in (2, 1)}, 7).values()

    model = mmhp.GeometricChannel.preset("clustered", array=(12, 12), user_antennas=(6, 6), users=1, subcarriers=1)
    single = model.draw(1000)

    def batched() -> Tensor:
        result = mmhp.evaluate(single, "pe-altmin(ends=both)", 0, streams=3, backend="kernels")
        return result.sum_rate["pe-altmin(ends=both)"][0]

    looped = functools.partial(contenders.pe_altmin_loop, single.numpy(), 3, 1.0, _ROUNDS)
    if abs(batched().mean() - looped().mean()) > 0.02:
        raise SystemExit("pe-altmin(ends=both) disagrees with the loop in NumPy.")
    loop, ours = best_times({"loop": looped, "ours": batched}, 2).values()
    rows = [
        ["hungarian, two streams", "one stream", f"{1000 * two:.0f}", f"{1000 * one:.0f}", f"{two / one:.2f}"],
        ["pe-altmin(ends=both)", "a NumPy loop", f"{1000 * ours:.0f}", f"{1000 * loop:.0f}", f"1/{loop / ours:.1f}"],
    ]
    return Table("", ["Work", "Against", "µs a draw", "The other's", "Ratio of the times"], rows, left=2)
