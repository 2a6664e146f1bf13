"""What a scheme is handed: one class for each kind of observation.

Tensors come as copies, so a scheme may change them in place.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.base.timing import off_the_clock
from mmhp.engine.answers import Answer
from mmhp.engine.assignment import Candidates, assign, schedule, with_idle_users_in_order
from mmhp.engine.batch import Batch
from mmhp.engine.hardware import Hardware, hardware_of
from mmhp.engine.responses import Responses
from mmhp.engine.selection import Selection
from mmhp.engine.sensing.estimating import Soundings
from mmhp.engine.sensing.reporting import ProbeReporting
from mmhp.engine.sensing.sweeps import Probe, Probes
from mmhp.engine.transmit import transmit
from mmhp.engine.wiring import Link
from mmhp.kernels.rates import rates
from mmhp.physics import rate
from mmhp.physics.checks import require, require_modulus
from mmhp.physics.polar import PolarCodebook
from mmhp.physics.precoding import power
from mmhp.physics.randomness import Draws

# Shares of a draw's largest score.
_BETWEEN_LEVELS = 1e-5  # the pattern that breaks a report's ties: far above rounding, and far below the report's steps
_RESIDUE = 1e-10  # the most that rounding leaves where an estimate has no power


class Observation:
    """What every scheme knows of a batch of draws: the sizes, the codebook and the SNR.

    Attributes:
        draws: the number of draws in the batch. ``subcarriers``, ``users``, ``antennas`` and ``rf_chains`` are the
            other sizes. Where users have several streams, ``users`` counts their layers.
        streams: the streams of each user. The layers of one user follow each other.
        codebook: the :class:`mmhp.Codebook`.
        array: the base station's :class:`mmhp.Array`.
        device: where the tensors lie.
        readings: power readings taken by each user; None for the complex channel.
        noisy_sweep: whether a sweep's readings, and all that follows from them, have noise of variance 1/sweep_s.
        band: the carrier and the bandwidth, if they are known.
        transmissions: beams sent for each draw; None for the complex channel.
        feedback_bits: what each user has sent back; None if there is no limit.
        follow_ups: of the beams sent, those that have followed up on a sweep.
        learns: whether an estimator or a report is being trained, so that the tensors carry its gradient.
    """

    learns = False
    follow_ups = 0
    _total: Callable[[Tensor], Tensor] = staticmethod(lambda rates: rates.sum(-1))

    def __init__(self, link: Link, batch: Batch, s: float) -> None:
        self._link = link
        self._setup = batch.setup
        self._draws = batch.draws
        self._slot = batch.slot
        self._weights = batch.weights
        self._real = batch.snapshots.present.dtype.to_real()
        self._s = s if link.depends_on_snr else None
        setup = batch.setup
        self.draws = batch.draws.count
        self.subcarriers = setup.subcarriers
        self.users = setup.users
        self.streams = setup.user_streams
        self.antennas = setup.antennas
        self.rf_chains = setup.rf_chains
        self.codebook = setup.codebook
        self.backend = setup.backend
        self.noisy_sweep = setup.noisy_sweep
        self.band = setup.band
        self.array = setup.array
        self.device = batch.snapshots.present.device
        self.readings: int | None = None
        self.transmissions: int | None = None
        self.feedback_bits: int | None = None

    @property
    def s(self) -> float:
        """The SNR factor s = SNR / K, linear. On layers it is divided by the streams of a user."""
        if self._s is None:
            raise InputError(
                "A scheme with uses_snr = False asked for something that depends on the SNR; set it to True."
            )
        return self._s

    @property
    def sweep_s(self) -> float:
        """The SNR factor of a reading, whose noise has the variance 1/sweep_s.

        It is :attr:`s`, unless beams are swept at full power.
        """
        return self._setup.sweep_factor(self.s)

    @property
    def weights(self) -> Tensor:
        """What the scheduler takes one more bit of each user to be worth: [draw, user]. Without one, all are 1."""
        if self._weights is None:
            return torch.ones(self.draws, self.users, dtype=self._real, device=self.device)
        return self._weights.repeat_interleave(self.users // self._weights.shape[1], 1)

    @property
    def polar(self) -> PolarCodebook:
        """The polar codebook of the array, whichever codebook was swept."""
        return self._setup.polar

    @property
    def draw_numbers(self) -> Tensor:
        """Each draw's number in the whole run, from 0: [draw]."""
        return torch.arange(self.draws, device=self.device) + self._draws.start

    def rate_by(self, total: Callable[[Tensor], Tensor]) -> None:
        """Let each sum-rate that this gives be the ``total`` of the users' rates [..., user], as a loss may want."""
        self._total = total

    def uniform(self, *shape: int) -> Tensor:
        """Random numbers ``[draw, *shape]`` on [0, 1) that depend on the seed and the draw alone."""
        purpose = f"scheme in slot {self._slot}" if self._slot else "scheme"
        return self._draws.uniform(purpose, *shape).to(self.device, non_blocking=True)

    def assign(self, scores: Tensor, candidates: Candidates = None) -> Tensor:
        """Give each user its own codeword, [draw, user], for the largest sum of ``scores`` [draw, user, codeword].

        This is :func:`mmhp.assign`, on this evaluation's back end. With four co-phases, two users share a direction
        only on co-phases that are orthogonal.
        """
        scores, in_play = self._playable(scores)
        beams = assign(scores, candidates, backend=self.backend)
        if self._link.estimation.limit:
            beams = with_idle_users_in_order(beams, scores)
        return beams if in_play is None else in_play.gather(-1, beams)

    def schedule(self, scores: Tensor) -> Selection:
        """Pick a user and a codeword for each RF chain, for the largest sum of ``scores`` [draw, user, codeword]."""
        scores, in_play = self._playable(scores)
        served, beams = schedule(scores, self.rf_chains, self.backend)
        return Selection(beams if in_play is None else in_play.gather(-1, beams), served=served)

    def _playable(self, scores: Tensor) -> tuple[Tensor, Tensor | None]:
        """The untied ``scores`` of the codewords in play, and those codewords unless they are all."""
        scores = torch.as_tensor(self.untied(scores))
        are_of_codewords = scores.ndim >= 2 and scores.shape[-1] == self.codebook.size and not scores.is_complex()
        in_play = self._setup.codebook.in_play(scores) if are_of_codewords else None
        return (scores if in_play is None else scores.take_along_dim(in_play[..., None, :], -1)), in_play

    def untied(self, scores: Tensor) -> Tensor:
        """``scores`` in a form in which no rounding error decides between equal ones.

        A report's steps make many scores equal, so a tiny fixed pattern is added. An estimator may leave a user no
        power on most codewords, so the scores that only rounding has kept from 0 are set to it.
        """
        has_report = bool(self._link.reporting.limit)
        may_tie = has_report or self._link.estimation.limit
        if not may_tie or not isinstance(scores, Tensor) or scores.ndim < 2 or scores.is_complex():
            return scores
        scores = scores.detach()
        largest = scores.abs().amax((-2, -1), keepdim=True)
        if not has_report:
            return scores * (scores.abs() >= _RESIDUE * largest)
        pattern = Draws(1).uniform("ties", *scores.shape[-2:])[0].to(scores.device, non_blocking=True)
        return scores.double() + _BETWEEN_LEVELS * largest * pattern


class Probing(Observation):
    """What a scheme with ``observes = "probes"`` is handed: a way to send beams of its own, and to hear their power.

    The scheme calls :meth:`measure`, once or several times. It never sees the channel itself.

    Attributes:
        probes: the readings that each user may take in all.
    """

    def __init__(self, probe: Probe, link: Link, batch: Batch, s: float) -> None:
        super().__init__(link, batch, s)
        self._probe = probe
        self._training = batch.training
        assert isinstance(link.sweep, Probes)
        self.probes = link.sweep.count
        self.readings = self.transmissions = 0

    @off_the_clock()
    def measure(self, beams: Tensor, pick: Tensor | None = None) -> Tensor:
        """Readings mean_k |h·f + n|² [draw, user, probe], n of variance 1/sweep_s.

        In training they are differentiable in ``beams``. In an evaluation they are not, because a scheme could work the
        true channel out from that gradient.

        Args:
            beams: [antenna, beam], or [draw, antenna, beam] to follow up on earlier readings. Every entry has
                modulus 1/√N. All users hear all of them.
            pick: [draw, user, probe], to send each user only its own choice of ``beams``. Each such beam
                counts as one transmission for each user.
        """
        used = self.readings or 0
        if beams.shape[:-1] not in ((self.antennas,), (self.draws, self.antennas)):
            raise InputError(
                f"Probing beams must be [{self.antennas} antennas, beam], or that for each of {self.draws} draws; "
                f"got {tuple(beams.shape)}."
            )
        count = beams.shape[-1] if pick is None else pick.shape[-1]
        if used + count > self.probes:
            raise InputError(f"A scheme took {used + count} readings, but may take {self.probes}; raise --probes.")
        beams = (beams if self._training else beams.detach()).to(self.device)
        require_modulus(beams, self.antennas**-0.5, "Every entry of a probing beam must have modulus 1/√N")
        self.readings = used + count
        self.transmissions = (self.transmissions or 0) + count * (1 if pick is None else self.users)
        if (bits := self._link.reporting.bits(self._setup, count)) is not None:
            self.feedback_bits = (self.feedback_bits or 0) + bits * self.streams
        return self._probe(beams, pick, slice(used, used + count))


class Sweep(Observation):
    """What a scheme with ``observes = "sweep"`` is handed: each user's power on each codeword, without phases.

    The base station has sent every codeword f_n, and user u has measured |h_u[k] f_n|² on each subcarrier k.

    Attributes:
        ages_ms: of the sweeps in :attr:`history`. With an estimator there is only one, of age 0: its
            estimate of the present.
        measured_ms: the ages of the sweeps that were measured, whether the scheme or an estimator reads them.
        is_estimate: whether an estimator has changed the readings. ``noisy_sweep`` is then False.
    """

    def __init__(self, known: list[Responses], link: Link, batch: Batch, s: float) -> None:
        super().__init__(link, batch, s)
        self._responses = known[0]
        self._copies = not link.scheme.reads_only
        self._sweeps = known
        # The batch holds the true channel, so it is kept only for a scheme that may send further beams through it.
        self._start = None if link.follow_up is None else batch.start(s)
        if link.scheme.ranks_equal_values:
            self.backend = self._responses.setup.backend
        self.measured_ms = batch.setup.newest_ages_ms(len(link.age.moments))
        self.learns = self._responses.learns
        has_estimator = link.estimation.estimator is not None
        self.is_estimate = has_estimator and not link.estimation.habits.leaves_noise
        self.ages_ms = (0.0,) if has_estimator else self.measured_ms
        self.noisy_sweep = self.noisy_sweep and not self.is_estimate
        if (bits := link.reporting.bits(batch.setup, self.codebook.size)) is not None:
            self.feedback_bits = bits * self.streams
        sent = link.sweep.count if isinstance(link.sweep, Soundings) else self.codebook.size
        self.readings = self.transmissions = sent

    @cached_property
    def powers(self) -> Tensor:
        """|h_u[k] f_n|², or |h_u[k] f_n + n|² on a noisy sweep: [draw, subcarrier, user, codeword]."""
        return power(self._responses.readings)

    @cached_property
    def history(self) -> Tensor:
        """The :attr:`powers` of all sweeps, the newest first: [draw, sweep, subcarrier, user, codeword]."""
        if not self._link.scheme.uses_history:
            raise InputError(f"Scheme '{self._link.scheme.label}' asked for the history; set uses_history = True.")
        return torch.stack([power(sweep.readings) for sweep in self._sweeps], 1)

    @cached_property
    def mean_powers(self) -> Tensor:
        """The mean of :attr:`powers` over subcarriers, [draw, user, codeword]."""
        return self._handed(self._responses.mean_powers)

    @cached_property
    def scores(self) -> Tensor:
        """Interference-free rates mean_k log₂(1 + s·power), [draw, user, codeword]."""
        return self._handed(self._responses.scores(self.s))

    def follow_up(self, beams: Tensor, pick: Tensor | None = None) -> Tensor:
        """Send more beams after the sweep, and get their power readings [draw, user, probe].

        The scheme's ``follow_ups`` says how many readings a user may take. The arguments and the charge are those of
        :meth:`mmhp.Probing.measure`, but the readings have noise only if the sweep has.
        """
        probing = self._probing
        bits_before = probing.feedback_bits or 0
        found = probing.measure(beams, pick)
        sent = found.shape[-1] * (1 if pick is None else self.users)
        self.follow_ups += sent
        self.transmissions = (self.transmissions or 0) + sent
        self.readings = (self.readings or 0) + found.shape[-1]
        if self.feedback_bits is not None:
            self.feedback_bits += (probing.feedback_bits or 0) - bits_before
        return found

    @cached_property
    def _probing(self) -> Probing:
        link = self._link
        if link.follow_up is None or self._start is None:
            raise InputError(f"Scheme '{link.scheme.label}' followed up on the sweep; say how often in its follow_ups.")
        reporting = ProbeReporting(link.reporting.feedback)
        probe = self._start.then(link.combiner).then(link.age).then(link.follow_up).then(reporting).value
        assert not isinstance(probe, list)
        return Probing(
            probe, replace(link, sweep=link.follow_up, reporting=reporting), self._start.batch, self._start.s
        )

    def _handed(self, shared: Tensor) -> Tensor:
        return shared.clone() if self._copies else shared


class FullChannel(Sweep):
    """What a scheme with ``observes = "channel"`` is handed: the complex channel, and all that follows from it.

    That is the channel as the base station knows it. On a noisy sweep it is worked out from the sweep's complex
    readings. With an estimator it is the users' estimate, and with feedback it is what their reports carry.

    Attributes:
        precoder: the built-in digital stage with which :meth:`sum_rates` and :meth:`sum_rate` rate beams.
    """

    def __init__(self, known: list[Responses], link: Link, batch: Batch, s: float) -> None:
        super().__init__(known, link, batch, s)
        if not isinstance(link.sweep, Soundings):
            self.readings = self.transmissions = None
        self.precoder = link.digital.built_in
        self.codebook = self._responses.setup.codebook  # with phase bits, the rounded codewords of the beamspace

    @cached_property
    def channel(self) -> Tensor:
        """The channel h_u[k], complex [draw, subcarrier, user, antenna]."""
        return self._handed(self._responses.channel)

    @cached_property
    def beamspace(self) -> Tensor:
        """Each user's response h_u[k] f_n to each codeword: complex [draw, subcarrier, user, codeword]."""
        return self._responses.readings.clone() if self._copies else self._responses.beamspace

    @cached_property
    def mixing(self) -> Tensor:
        """X, complex128 [draw, subcarrier, user, user]: ``channel.mH @ X`` is the fully digital MMSE precoder."""
        return self._responses.mixing.at(self.s)

    def sum_rates(self, sets: Tensor, rows: Tensor | None = None) -> Tensor:
        """The sum-rates [draw, set] of ``sets`` [draw, set, rf_chain] of distinct codewords.

        −1 leaves a chain empty. ``rows`` narrows the batch to those draws.
        """
        in_range = (sets >= -1) & (sets < self.codebook.size)
        require(in_range, f"sum_rates takes codewords 0 to {self.codebook.size - 1}, or −1 to leave a chain empty.")
        if sets.ndim != 3 or len(sets) != (self.draws if rows is None else len(rows)):
            raise InputError(f"sum_rates takes sets [draw, set, rf_chain]; got shape {tuple(sets.shape)}.")
        return self._total(self._responses.set_rates(sets.long(), self.s, self.precoder, self.backend, rows))

    def sum_rate(self, analog: Tensor | Selection, hardware: str | Hardware | None = None, name: str = "") -> Tensor:
        """The sum-rate [draw] that the beams ``analog`` [draw, antenna, rf_chain] give; differentiable in them.

        A :class:`mmhp.Selection` is first checked against ``hardware``, which is by default the scheme's. An
        error calls its maker ``name``.
        """
        if isinstance(analog, Selection):
            name = name or self._link.scheme.label
            return self._selection_rate(analog, hardware_of(hardware or self._link.hardware, name), name)
        return self._total(self.user_rates(analog))

    def user_rates(self, analog: Tensor) -> Tensor:
        """Each user's rate [draw, user] with the beams ``analog`` [draw, antenna, rf_chain]; differentiable in them.

        The digital stage takes no notice of the :attr:`weights` here.
        """
        channel = self._responses.channel.detach()
        channel = channel.clone() if channel.is_inference() else channel  # autograd cannot keep an inference tensor
        effective = rate.effective_channel(channel, analog.to(channel.dtype))
        overlap = rate.analog_overlap(analog)
        return rates(effective, None, overlap[:, None], [self.s], self.precoder, self.backend)[0, :, 0]

    def _selection_rate(self, selection: Selection, hardware: Hardware, name: str) -> Tensor:
        users = Responses(self._responses.setup, self._draws, channel=self._responses.channel)
        answer = Answer(selection, name, users, allows_conflicts=True)
        link = replace(self._link.with_exact_pilots(), hardware=hardware)
        sent = transmit(link, answer, [self.s])
        return self._total(sent.of_all_users(sent.rates)[0])


def chosen_mask(beams: Tensor, size: int) -> Tensor:
    """Whether each of ``size`` codewords is among ``beams`` [..., rf_chain], where −1 is none: [..., codeword]."""
    mask = torch.zeros(*beams.shape[:-1], size + 1, dtype=torch.bool, device=beams.device)
    return mask.scatter_(-1, beams + 1, True)[..., 1:]
