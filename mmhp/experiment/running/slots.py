"""Takes one batch through a number of slots.

The loop stays outside the chain. It passes in who is served and with what weights, and gets the rates back. Only
running sums are kept, so memory does not grow with the slots.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from mmhp.base.twins import twin
from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.observation import Observation
from mmhp.engine.scheduling import Scheduling
from mmhp.engine.snapshots import Snapshots
from mmhp.engine.wiring import Link
from mmhp.experiment.running.tally import Tally, at_all_snrs, tally_of
from mmhp.measures.design import CHANNEL_MARK, SERVED_SHARE
from mmhp.measures.kinds import OverSlots
from mmhp.measures.rates import USER_RATES
from mmhp.measures.table import RECORDINGS


def run_slots(
    batch: Batch,
    links: Mapping[str, Link],
    factors: Sequence[float],
    channels_in: Callable[[int], Snapshots] | None,
    after_slot: Callable[[float], None],
) -> dict[str, Tally]:
    """The tally of each of ``links`` over all slots, at all SNR ``factors``.

    Args:
        batch: the draws.
        links: by their labels.
        factors: the SNR factors. Each has a history of its own, as the rates so far decide who is served.
        channels_in: gives the channels in a slot, unless they stand still.
        after_slot: is called with the share of the slots that is done.
    """
    slots = batch.setup.slots or 1
    cells = {label: [_Cell(link, batch, s) for s in factors] for label, link in links.items()}
    now = batch
    for slot in range(slots):
        now = now.in_slot(slot, None if channels_in is None else channels_in(slot))
        for at_one_snr in zip(*cells.values(), strict=True):  # so that schemes share that SNR's noise and scores
            for cell in at_one_snr:
                cell.serve(now)
        after_slot((slot + 1) / slots)
    return {label: at_all_snrs(label, [cell.tally() for cell in own]) for label, own in cells.items()}


class _Cell:
    """One scheme and its scheduler at one SNR, from slot to slot."""

    def __init__(self, link: Link, batch: Batch, s: float) -> None:
        scheduler = link.scheduling.scheduler
        self._link = link if scheduler is None else replace(link, scheduling=Scheduling(twin(scheduler)))
        self._onlooker = link.for_the_scheduler(batch.setup)
        self._s = s
        self._mark = batch.mark[None]
        like = batch.snapshots.present
        self._no_rates = torch.zeros(len(like), batch.setup.receivers, dtype=like.dtype.to_real(), device=like.device)
        self._sums: dict[str, Tensor] = {}
        self._counts: dict[str, Tensor] = {}
        self._swept_beams = 0

    def serve(self, batch: Batch) -> None:
        """Run one more slot."""

        def sweep() -> Observation:
            seen = chain.observe(self._onlooker.with_copies(self._onlooker.copied), batch, self._s)
            if self._link.observes == "probes":  # The others take that sweep anyway.
                self._swept_beams = seen.transmissions or 0
            return seen

        mean_rates = self._mean(USER_RATES.name)[0].detach() if USER_RATES.name in self._sums else self._no_rates
        picked, weights = self._link.scheduling(batch.slot, mean_rates, batch.setup, self._s, sweep)
        self._latest = tally_of(self._link, batch.of_users(picked, weights), [self._s])
        self._add(self._latest.arrays, picked)

    def _add(self, arrays: Mapping[str, Tensor], picked: Tensor | None) -> None:
        def of_all_users(values: Tensor) -> Tensor:
            if picked is None:
                return values
            return values.new_zeros(1, *self._no_rates.shape).scatter(2, picked[None], values)

        for name, values in arrays.items():
            rule = RECORDINGS[name].over_slots
            if rule is OverSlots.LEFT_OUT:
                continue
            if rule is OverSlots.MEAN:
                counts = ~values.isnan()
                values = torch.where(counts, values, 0)
            elif rule is OverSlots.EACH_USER:
                values = of_all_users(values)
                counts = torch.ones_like(values)
            else:
                counts = of_all_users(arrays[SERVED_SHARE.name])
                values = of_all_users(values) * counts
            self._sums[name] = self._sums.get(name, 0) + values.double()
            self._counts[name] = self._counts.get(name, 0) + counts.double()

    def _mean(self, name: str) -> Tensor:
        recording = RECORDINGS[name]
        mean = self._sums[name] / self._counts[name]
        if recording.over_slots is OverSlots.WHILE_SERVED:
            mean = torch.where(self._counts[name] > 0, mean, recording.unserved)
        dtype = self._latest.arrays[name].dtype
        return mean.to(dtype) if dtype.is_floating_point else mean

    def tally(self) -> Tally:
        """The means over the slots so far. The costs are those of one slot."""
        arrays = {name: self._mean(name) for name in self._sums} | {CHANNEL_MARK.name: self._mark}
        costs = self._latest.costs
        return self._latest._replace(
            arrays=arrays, costs=costs._replace(follow_ups=costs.follow_ups + self._swept_beams)
        )
