"""The throughput by Sionna's tables, beside that of its real LDPC code; and its time beside Sionna's own blocks."""

import functools

import torch
from sionna.phy import mapping, nr
from sionna.sys import InnerLoopLinkAdaptation, PHYAbstraction
from torch import Tensor

import mmhp
from mmhp.base.timing import best_times
from mmhp.physics.throughput import ELEMENTS, delivered
from mmhp.report.tables import Table

_TABLE = {"mcs_table_index": 2, "mcs_category": 1}
_BLOCKS = 20  # for each try


def block_errors(mcs: int, sinr_db: float) -> float:
    """The share of transport blocks that the real code loses in Gaussian noise."""
    order, code_rate = (float(part) for part in nr.utils.decode_mcs_index(mcs, 2, is_pusch=False))
    coded = int(order) * ELEMENTS
    # The standard rounds the size of a block, and the encoder must be given the rounded one, or it drops the excess.
    size = nr.utils.calculate_tb_size(int(order), code_rate, int(code_rate * coded), coded)[0]
    encoder = nr.TBEncoder(int(size), coded, code_rate, int(order), channel_type="PDSCH")
    generator = torch.Generator().manual_seed(mcs)
    bits = torch.randint(2, (_BLOCKS, encoder.k), generator=generator).float()
    symbols = mapping.Mapper("qam", int(order))(encoder(bits))
    noise = 10 ** (-sinr_db / 10)
    received = symbols + noise**0.5 * torch.randn(symbols.shape, dtype=symbols.dtype, generator=generator)
    decoded, _ = nr.TBDecoder(encoder)(mapping.Demapper("app", "qam", int(order))(received, torch.tensor(noise)))
    return float((decoded != bits).any(-1).float().mean())


def thresholds() -> Table:
    """The least SINR, in steps of 0.2 dB, at which each of a few MCS loses at most a tenth of its blocks."""
    grid_db = torch.arange(-5, 30, 0.1)
    sizes = torch.full(grid_db.shape, ELEMENTS)
    rows = []
    for mcs in (5, 10, 20):
        indices = torch.full(grid_db.shape, mcs)
        errors = PHYAbstraction()(indices, sinr_eff=10 ** (grid_db / 10), num_allocated_re=sizes, **_TABLE)[3]
        by_the_table = real = float(grid_db[errors <= 0.1][0])
        step = 0.2 if block_errors(mcs, real) > 0.1 else -0.2
        while (block_errors(mcs, real + step) > 0.1) == (step > 0):
            real += step
            assert abs(real - by_the_table) < 3, f"The real code has no threshold near the table's at MCS {mcs}."
        real += max(step, 0)
        rows.append([str(mcs), f"{by_the_table:.1f}", f"{real:.1f}", f"{real - by_the_table:+.1f}"])
    return Table("", ["MCS", "The table (dB)", "The real code (dB)", "Difference"], rows, left=0)


def times() -> Table:
    model = mmhp.StandardChannel("umi")
    seeds = iter(range(100))
    channel = model.draw(128)

    def run(draws_anew: bool, **measures: object) -> None:
        given = model.draw(128, next(seeds)) if draws_anew else channel
        mmhp.evaluate(given, "hungarian", backend="kernels", **measures)  # type: ignore[arg-type]

    sinrs = 10 ** (3 * torch.rand(128, 16, 16, 1))
    abstraction = PHYAbstraction()
    adaptation = InnerLoopLinkAdaptation(abstraction)

    def by_sionna() -> Tensor:
        return abstraction(adaptation(sinr=sinrs[:, None], **_TABLE), sinr=sinrs[:, None], **_TABLE)[3]

    cell = mmhp.StandardChannel("umi", users=32).draw(32)
    in_slots = functools.partial(mmhp.evaluate, cell, "hungarian", rf_chains=8, backend="kernels")
    both = {"throughput": True, "ber": "qpsk"}
    pairs = {
        ("Throughput and errors", "the sum-rate, with the drawing"): (
            128,
            lambda: run(True, **both),
            lambda: run(True),
        ),
        ("The same", "the sum-rate, of given channels"): (128, lambda: run(False, **both), lambda: run(False)),
        ("From SINRs to throughput", "Sionna's own blocks"): (128, lambda: delivered(sinrs), by_sionna),
        ("40 slots", "one slot"): (32, lambda: in_slots(slots=40), lambda: in_slots(slots=1)),
    }
    rows = []
    for names, (draws, *jobs) in pairs.items():
        own, other = (1000 * seconds / draws for seconds in best_times(dict(enumerate(jobs)), 3).values())
        rows.append([*names, f"{own:.3g}", f"{own / other:.2f}"])
    return Table("", ["On UMi", "Against", "ms a draw", "Ratio of the times"], rows, left=2)
