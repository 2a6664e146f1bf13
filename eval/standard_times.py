"""Times the 3GPP channels against Sionna alone."""

import functools
import itertools
from collections.abc import Callable

import torch
from sionna.phy import channel

import mmhp
from mmhp.base.timing import best_times
from mmhp.report.tables import Table

DRAWS = 16
PEER_BATCHES = (1, 2, 4)  # larger ones are slower still


def sionna_alone(model: mmhp.StandardChannel, batch: int) -> Callable[[], None]:
    """The same number of users, antennas and subcarriers, with no squint."""
    models = channel.tr38901
    carrier = model.carrier_hz
    rows, columns = model.array or (1, model.antennas)
    ends = {
        "bs_array": models.AntennaArray(rows, columns, "single", "V", "38.901", carrier),
        "ut_array": models.AntennaArray(1, model.user_elements, "single", "V", "omni", carrier),
        "direction": "downlink",
    }
    frequencies = channel.subcarrier_frequencies(model.subcarriers, model.bandwidth_hz / model.subcarriers)
    peer = models.UMi(carrier, "low", **ends) if model.name == "umi" else models.CDL("C", 30e-9, carrier, **ends)

    def job() -> None:
        for _ in range(DRAWS // batch):
            if model.name == "umi":
                peer.set_topology(*channel.gen_single_sector_topology(batch, model.users, "umi", indoor_probability=0))
            paths = peer(1, 1.0) if model.name == "umi" else peer(batch * model.users, 1, 1.0)
            channel.cir_to_ofdm_channel(frequencies, *paths, normalize=True)

    return job


@torch.no_grad()
def compare() -> Table:
    cases = {
        "umi": mmhp.StandardChannel("umi"),
        "umi, 8 × 16": mmhp.StandardChannel("umi", array=(8, 16)),
        "umi, 4 user antennas": mmhp.StandardChannel("umi", user_antennas=4),
        "cdl-c": mmhp.StandardChannel("cdl-c"),
    }
    # a new seed each time, so that no rays are found in the cache
    seeds = itertools.count()
    rows = []
    for name, model in cases.items():
        tried = best_times({batch: sionna_alone(model, batch) for batch in PEER_BATCHES}, 1)
        batch = min(tried, key=tried.__getitem__)
        ours = functools.partial(lambda model: model.draw(DRAWS, next(seeds)), model)
        peer, own = best_times({"peer": sionna_alone(model, batch), "mmhp": ours}, 5).values()
        rows.append([name, f"{1e3 * peer / DRAWS:.1f}", f"{1e3 * own / DRAWS:.1f}", f"{peer / own:.1f}×"])
    return Table("", ["ms a draw", "Sionna alone", "mmhp", "Speed-up"], rows)
