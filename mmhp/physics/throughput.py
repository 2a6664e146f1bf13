"""The bits that 5G's codes deliver at given SINRs, by the tables of Sionna SYS.

A modulation and coding scheme (MCS) packs so many bits into each resource element. A user takes the highest MCS of
downlink table 2 whose block error rate is at most 10%, or else the lowest. The SINRs of its subcarriers and streams
count as one, by the exponential effective SINR mapping (EESM).
"""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from mmhp.base.devices import full_precision
from mmhp.physics.rays import load_sionna, seeded

ELEMENTS = 9504  # the resource elements of a transport block, on each stream: 66 resource blocks of 144
_TARGET = 0.1
_TABLE = 2
_DOWNLINK = 1
_MCS = range(2, 28)  # those for which Sionna has curves
_LOWEST_DB = -5.0  # Sionna's curves are on this grid
_STEP_DB = 0.1
_STEPS = 351


class Delivered(NamedTuple):
    """What each user gets: its ``bits`` for each resource element, and whether no MCS is good enough for it."""

    bits: Tensor
    in_outage: Tensor


class _Curves(NamedTuple):
    betas: Tensor  # [mcs], of the EESM
    bits: Tensor  # [mcs], of a transport block, for each resource element
    errors: Tensor  # [mcs, step of the grid], the block error rate


def delivered(sinrs: Tensor) -> Delivered:
    """What users get, [..., user], whose streams have the linear ``sinrs`` [..., subcarrier, user, stream]."""
    sinrs = sinrs.detach()
    curves = _Curves(*(part.to(sinrs.device) for part in _curves(sinrs.shape[-1])))
    by_user = sinrs.transpose(-3, -2).flatten(-2).float()[..., None, :]
    # −β log mean exp(−SINR/β), with the least SINR taken out, so that nothing underflows.
    least = by_user.amin(-1, keepdim=True)
    spread = ((least - by_user) / curves.betas[:, None]).clamp_(min=-60).exp_().mean(-1).log_()
    effective_db = 10 * (least[..., 0] - curves.betas * spread).clamp(min=1e-9).log10()
    steps = ((effective_db - _LOWEST_DB) / _STEP_DB).nan_to_num(0).round().clamp(0, _STEPS - 1).long()
    places = torch.arange(len(curves.bits), device=sinrs.device)
    errors = curves.errors[places, steps]
    is_good = errors <= _TARGET
    chosen = (is_good * places).amax(-1, keepdim=True)
    return Delivered((curves.bits * (1 - errors)).gather(-1, chosen)[..., 0], ~is_good.any(-1))


@functools.cache
@full_precision()
def _curves(streams: int) -> _Curves:
    """Sionna's tables for a transport block on so many ``streams``."""
    system = load_sionna("sys", "--throughput needs")
    utilities = load_sionna().nr.utils
    on_cpu = {"precision": "single", "device": "cpu"}
    with seeded(0):  # Its blocks draw random numbers, which must not move anyone else's.
        indices = torch.tensor(_MCS, dtype=torch.int32, device="cpu")
        grid = 10 ** ((_LOWEST_DB + _STEP_DB * torch.arange(_STEPS, device="cpu")) / 10)
        every_mcs, every_sinr = torch.broadcast_tensors(indices[:, None], grid)
        elements = torch.full_like(every_mcs, ELEMENTS * streams)
        table = {"mcs_table_index": _TABLE, "mcs_category": _DOWNLINK}
        *_, errors, _ = system.PHYAbstraction(**on_cpu)(
            every_mcs, sinr_eff=every_sinr, num_allocated_re=elements, **table
        )
        order, code_rate = utilities.decode_mcs_index(indices, _TABLE, is_pusch=False, device="cpu")
        sizes = utilities.calculate_tb_size(order, code_rate, num_coded_bits=order * ELEMENTS * streams, device="cpu")[
            0
        ]
        betas = system.EESM(**on_cpu).beta_tensor[_TABLE - 1, _MCS.start : _MCS.stop]
        return _Curves(betas.float(), sizes.float() / ELEMENTS, errors.float())
