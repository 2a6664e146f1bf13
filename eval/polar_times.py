"""What the polar codebook's 4,096 codewords cost, beside the DFT codebook's 256."""

import functools

import mmhp
from mmhp.base.timing import best_times
from mmhp.report.tables import Table

_DRAWS = 200


def compare() -> Table:
    model = mmhp.GeometricChannel(256, near_field=True, distance_m=5)
    channel = model.draw(_DRAWS)

    def run(scheme: str, draws_anew: bool) -> None:
        mmhp.evaluate(model.draw(_DRAWS) if draws_anew else channel, scheme, nearest_m=4, backend="kernels")

    rows = []
    for name, anew in {"Drawn and evaluated": True, "Evaluated alone": False}.items():
        jobs = {scheme: functools.partial(run, scheme, anew) for scheme in ("hungarian", "hungarian(codebook=polar)")}
        plain, polar = (1000 * seconds / _DRAWS for seconds in best_times(jobs, 3).values())
        rows.append([name, f"{plain:.2f}", f"{polar:.2f}", f"{polar / plain:.1f}×"])
    return Table("", ["ms a draw", "DFT", "Polar", "Ratio"], rows)
