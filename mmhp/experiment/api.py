"""The Python interface to channels in memory."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base import defaults
from mmhp.base.defaults import PAPER_SCHEMES
from mmhp.base.devices import choose_device
from mmhp.base.errors import InputError, real, warn, whole
from mmhp.base.named_steps import NAMED_STEPS
from mmhp.base.progress import Progress, shown
from mmhp.engine import chain
from mmhp.engine.batch import Batch
from mmhp.engine.naming import declare_step, declared_step, make_step
from mmhp.engine.scheme import Evaluation, Scheme
from mmhp.engine.snapshots import AT_PILOTS, OBSERVED, PRESENT, Snapshots, earlier
from mmhp.engine.wiring import Wiring
from mmhp.experiment.arguments import complex_tensor, one_snr
from mmhp.experiment.naming.registry import make_schemes
from mmhp.experiment.results.result import Result
from mmhp.experiment.running.batches import check_baseline, checked_links, checked_snrs, run_draws, solves, tried_links
from mmhp.experiment.running.tally import default_batch_size, widest
from mmhp.kernels.backend import resolve
from mmhp.physics import held_out
from mmhp.physics.array import Array, array_shape
from mmhp.physics.band import ASSUMED_ORDER, Band
from mmhp.physics.codebook import Codebook, plain_codebook
from mmhp.physics.energy import PowerModel
from mmhp.physics.randomness import Draws
from mmhp.physics.setup import Setup, layer_sizes

_LEAST_GAIN = 1e-4


def evaluate(
    channel: Any,
    schemes: Any = PAPER_SCHEMES,
    snr_db: Any = 14,
    *,
    backend: str = "auto",
    codebook: Any = None,
    rf_chains: int | None = None,
    precoder: str | None = None,
    pilots: int | None = None,
    probes: int | None = None,
    seed: int = 0,
    start: int = 0,
    batch_size: int | None = None,
    device: str | torch.device | None = None,
    keep_precoders: bool = False,
    noisy_sweep: bool = False,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
    subcarrier_order: str = ASSUMED_ORDER,
    baseline: str | None = None,
    coherence_symbols: int | None = None,
    power: PowerModel | None = None,
    progress: bool | Progress = False,
    observed: Any = None,
    pilot_channel: Any = None,
    combiner: str | None = None,
    user_array: tuple[int, int] | None = None,
    feedback: Any = None,
    estimator: Any = None,
    history: Any = None,
    ages_ms: Any = None,
    band: Band | None = None,
    array: Array | None = None,
    sweep_power: str = defaults.SWEEP_POWERS[0],
    streams: int = 1,
    user_chains: int | None = None,
    nearest_m: float | None = None,
    throughput: bool = False,
    ber: str | None = None,
    slots: int | None = None,
    scheduler: Any = None,
) -> Result:
    """Run schemes on the same channels. Rates are differentiable in a ``channel`` that requires a gradient.

    Args:
        channel: complex tensor or array [draw, subcarrier, user, antenna], used as given. For users with several
            antennas it is [draw, subcarrier, user, user_antenna, antenna]. Earlier channels go into ``history``.
        schemes: names such as "hungarian(candidates=2)", checkpoints' paths, or your own schemes; a list, or a
            dict by label.
        snr_db: SNR = ρ/(Uσ²) for U served users; one value or several.
        backend: "kernels" is fast, and "torch" is the definition. "auto" takes the kernels once there is enough work.
        codebook: a :class:`mmhp.Codebook` or a matrix [antenna, codeword]; by default the DFT codebook.
        rf_chains: S; by default one for each stream.
        precoder: "mmse" (the default), "zf", "mmse-whitened", "zf-waterfilling", "wmmse", "wmmse-fair" or "bd".
            Stating it overrides the schemes' defaults, but not their own option ``precoder=``.
        pilots: build the digital precoder from an estimate with this many pilots; by default it is exact.
        probes: Q, for the schemes given by name that take power readings.
        seed: of the measurement noise.
        start: the number of the first draw, so that parts of a long run get the noise of the whole.
        batch_size: draws worked on at once; by default chosen for the device.
        device: where to compute; by default where ``channel`` is.
        keep_precoders: also return F_RF and F_BB.
        noisy_sweep: give each reading of the sweep the probes' noise.
        carrier_hz: with ``bandwidth_hz``, the band of ``channel``, which true time delays need.
        bandwidth_hz: see ``carrier_hz``.
        subcarrier_order: "fft", as :class:`mmhp.GeometricChannel` draws them, "ascending" or "descending".
        baseline: the scheme over which gains are given; by default ``hungarian``.
        coherence_symbols: also give the rate net of the beams sent, one symbol each.
        power: the power that each part draws, for the energy efficiency.
        progress: True shows a bar; a function is called with the draws done and in all.
        observed: what schemes and combiners see in place of ``channel``. Its cost is not counted, so write an
            estimator as an :class:`mmhp.Estimator`.
        pilot_channel: the same for the digital stage.
        combiner: "best-pair" (the default) or "eigen", for users with several antennas.
        user_array: (rows, columns) of a user's planar array, its elements running vertically first.
        feedback: hand schemes only what the users report: "rsrp(beams=4)", "type2(beams=8)" or a
            :class:`mmhp.Feedback`.
        estimator: what each user makes of its readings first: "wiener", "omp(soundings=32)" or an
            :class:`mmhp.Estimator`.
        history: the channel at each sweep, in place of ``observed``: [draw, sweep, ...], the newest first.
        ages_ms: how long ago each of those was.
        band: a model's ``band``, or a file's ``band(carrier_hz, bandwidth_hz)``. It stands for ``carrier_hz``,
            ``bandwidth_hz`` and ``subcarrier_order``, and also tells whether the channel squints.
        array: the base station's :class:`mmhp.Array`, such as a model's ``station_array``. The default codebook is
            then that array's. Without it, a codebook of your own counts as that of a linear array.
        sweep_power: "shared" sends each swept beam, probe or sounding with the power of one stream. "full" gives it
            the power of all streams, as it is sent alone.
        streams: L, for each user. They share the user's power, and it decodes them together.
        user_chains: C, the RF chains of each user; by default one for each stream.
        nearest_m: the nearest distance that ``codebook=polar`` and the schemes that focus cover; by default twice the
            array's length. ``carrier_hz`` may then be given alone, and is 28 GHz otherwise.
        throughput: also measure the bits that 5G's codes deliver, and the outage. It needs Sionna.
        ber: also measure the bit error rate of "qpsk", "16qam", "64qam" or "256qam", with no code.
        slots: serve each draw for so many slots, over which its channel stands still. Rates are means over them. For
            users who move from slot to slot, take :func:`mmhp.sweep`.
        scheduler: what picks each slot's users: "round-robin", "max-rate", "proportional-fair" (the default with
            ``slots``) or a :class:`mmhp.Scheduler`.
    """
    given = _snapshots(channel, observed, history, pilot_channel)
    points = checked_snrs(snr_db)
    channel = given.present
    made = make_schemes(schemes, probes=probes)
    source = Draws(len(given.present), seed, start)
    sizes = layer_sizes(channel.shape[2], streams, user_chains, rf_chains)
    setup = replace(
        _setup(given, codebook, array, sizes, combiner, user_array, ages_ms, feedback=feedback, estimator=estimator),
        stated_precoder=precoder or None,
        pilots=pilots,
        backend=backend,
        noisy_sweep=noisy_sweep,
        sweep_power=sweep_power,
        throughput=throughput,
        ber=ber,
        slots=slots,
        scheduler=make_step("scheduler", defaults.SCHEDULER if slots and scheduler is None else scheduler),
        **_waves(band, carrier_hz, bandwidth_hz, nearest_m, subcarrier_order),
    )
    setup = replace(setup, backend=resolve(setup.backend, source.count * setup.values, solves(made, setup, points)))
    place = channel.device if device is None else choose_device(device)
    usual_size = default_batch_size(widest(setup, made), channel.dtype, place)
    size = usual_size if batch_size is None else whole("batch_size", batch_size)
    # Split, unlike a slice for each batch, gives autograd one node and no copies of the whole channel.
    parts = {id(tensor): dict(zip(source.batches(size), tensor.split(size), strict=True)) for tensor in given.values()}

    def snapshots(some: Draws) -> Snapshots:
        def part(tensor: Tensor) -> Tensor:
            found = parts[id(tensor)][some] if some in parts[id(tensor)] else tensor[some.start - start :][: some.count]
            return found.to(place, non_blocking=place.type != "cpu")  # a copy to the CPU must be waited for

        return given.each(part)

    evaluation = Evaluation(setup, points, source, snapshots, options={"probes": probes})
    links = checked_links(made, evaluation, Wiring())
    check_baseline(baseline, made)
    links = tried_links(links, evaluation, size)
    symbols = None if coherence_symbols is None else whole("coherence_symbols", coherence_symbols)
    with shown(progress, "draws") as update:
        result = run_draws(evaluation, links, size, power or PowerModel(), symbols, keep_precoders, update)
    result.baseline = baseline
    _doubt_gain(channel, result)
    return result


def observe(
    channel: Any,
    observes: Any = "sweep",
    snr_db: float = 14,
    *,
    noisy_sweep: bool = False,
    probes: int = defaults.PROBES,
    codebook: Any = None,
    precoder: str = defaults.PRECODER,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
    seed: int = 0,
    start: int = 0,
    stream: str = "training",
    backend: str = "auto",
    feedback: Any = None,
    observed: Any = None,
    combiner: str | None = None,
    user_array: tuple[int, int] | None = None,
    estimator: Any = None,
    history: Any = None,
    ages_ms: Any = None,
    band: Band | None = None,
    array: Array | None = None,
    sweep_power: str = defaults.SWEEP_POWERS[0],
    streams: int = 1,
    user_chains: int | None = None,
    nearest_m: float | None = None,
) -> Any:
    """What a scheme or a network is handed for ``channel``, for a loop of your own.

    ``observes`` is "probes", "sweep", "channel" or "both-ends", or a scheme or network with such declarations. The
    noise is that of draws ``start`` onwards of ``stream``, so advance ``start`` from step to step. The other
    arguments are those of :func:`evaluate`.
    """
    given = _snapshots(channel, observed, history)
    waves = _waves(band, carrier_hz, bandwidth_hz, nearest_m)
    scheme = Scheme()
    sizes = layer_sizes(given.present.shape[2], streams, user_chains, None)
    setup = _setup(given, codebook, array, sizes, combiner, user_array, ages_ms, feedback=feedback, estimator=estimator)
    setup = replace(
        setup, stated_precoder=precoder, backend=backend, noisy_sweep=noisy_sweep, sweep_power=sweep_power, **waves
    )
    scheme.name = getattr(observes, "label", observes if isinstance(observes, str) else type(observes).__name__)
    scheme.observes = observes
    scheme.probes = probes
    for key in ("observes", "probes", "hardware", "digital_stage", "uses_history", "own_codebook", "follow_ups"):
        setattr(scheme, key, getattr(observes, key, getattr(scheme, key)))
    for step in NAMED_STEPS:
        declare_step(scheme, step, declared_step(observes, step))
    whole("probes", scheme.probes)
    if stream == "training" and torch.is_grad_enabled():
        held_out.warn_of_training_on(given.present)
    s = setup.snr_factor(one_snr(snr_db, "observe"))
    batch = Batch(given, setup, Draws(len(given.present), seed, start, stream), s, training=True)
    return chain.observe(Wiring().checked_link(scheme, setup), batch, s)


def _waves(
    band: Band | None,
    carrier_hz: float | None,
    bandwidth_hz: float | None,
    nearest_m: float | None,
    order: str = ASSUMED_ORDER,
) -> dict[str, Any]:
    """The fields of a set-up that tell the band, the carrier and the nearest distance."""
    if nearest_m is not None and band is None and bandwidth_hz is None:
        return {"carrier_hz": carrier_hz, "nearest_m": nearest_m}
    return {"band": _band(band, carrier_hz, bandwidth_hz, order), "nearest_m": nearest_m}


def _band(band: Band | None, carrier_hz: float | None, bandwidth_hz: float | None, order: str) -> Band | None:
    if band is None:
        return Band.of(carrier_hz, bandwidth_hz, order)
    if not isinstance(band, Band):
        raise InputError(f"band must be a model's band, or a file's band(carrier_hz, bandwidth_hz); got {band!r:.40}.")
    if carrier_hz is not None or bandwidth_hz is not None or order is not ASSUMED_ORDER:
        raise InputError("band holds the carrier, the bandwidth and the subcarriers' order; leave those three out.")
    return band


def _snapshots(channel: Any, observed: Any, history: Any, pilot_channel: Any = None) -> Snapshots:
    antennas = "user_antenna, antenna" if np.ndim(channel) == 5 else "antenna"
    present = _channel(channel, "channel", f"draw, subcarrier, user, {antennas}")
    found = Snapshots({PRESENT: present})
    for name, given in ((OBSERVED, observed), (AT_PILOTS, pilot_channel)):
        if given is not None:
            found[name] = _channel(given, name, "..., antenna").to(present.dtype)
            if found[name].shape != present.shape:
                shapes = f"{tuple(present.shape)}; got {tuple(found[name].shape)}"
                raise InputError(f"{name} must have the channel's shape {shapes}.")
    if history is not None:
        sweeps = _channel(history, "history", "..., antenna").to(present.dtype)
        if observed is not None:
            raise InputError("history= begins with the sweep that observed= would give; leave out observed=.")
        if sweeps.shape[:1] + sweeps.shape[2:] != present.shape:
            shape = (len(present), "sweeps", *present.shape[1:])
            raise InputError(f"history must have the shape {shape}, the newest sweep first; got {tuple(sweeps.shape)}.")
        found |= {earlier(at) if at else OBSERVED: sweep for at, sweep in enumerate(sweeps.unbind(1))}
    return found


def _ages(given: Snapshots, ages_ms: Any) -> tuple[float, ...]:
    sweeps = len(given.keys() - {PRESENT, AT_PILOTS})
    if ages_ms is None and sweeps < 2:
        return () if sweeps else (0.0,)
    ages = tuple(real("An age in ages_ms", age) for age in ([] if ages_ms is None else np.ravel(ages_ms).tolist()))
    if len(ages) != sweeps:
        raise InputError(f"history= has {sweeps} sweeps, and ages_ms= has {len(ages)} ages; give one age for each.")
    if list(ages) != sorted(set(ages)):
        raise InputError(f"ages_ms must ascend, as the newest sweep comes first; got {list(ages)}. Reorder both.")
    return ages


def _channel(given: Any, name: str, axes: str) -> Tensor:
    found = complex_tensor(given, name, axes)
    if not found.is_complex():
        what = "The channel" if name == "channel" else name
        warn(f"{what} is purely real, which a channel rarely is; check that its imaginary part was not lost.")
    return found.to(torch.promote_types(found.dtype, torch.complex64))


def _setup(
    given: Snapshots,
    codebook: Any,
    array: Array | None,
    sizes: dict[str, Any],
    combiner: str | None,
    user_array: Any,
    ages_ms: Any,
    **steps: Any,
) -> Setup:
    _, subcarriers, *_, antennas = given.present.shape
    if codebook is None:
        fits = isinstance(array, Array) and array.antennas == antennas  # The set-up refuses any other.
        codebook = plain_codebook(array if fits else Array(1, antennas))
    elif not isinstance(codebook, Codebook):
        codebook = Codebook(codebook)
    return Setup(
        subcarriers=subcarriers,
        antennas=antennas,
        codebook=codebook,
        stated_array=array,
        user_shape=_user_shape(given.present, combiner, user_array),
        combiner=combiner or defaults.COMBINER,
        sees_other=OBSERVED in given,
        pilots_see_other=AT_PILOTS in given,
        ages_ms=_ages(given, ages_ms),
        **sizes,
        **{step: make_step(step, picked) for step, picked in steps.items()},
    )


def _user_shape(channel: Tensor, combiner: str | None, user_array: tuple[int, int] | None) -> tuple[int, ...] | None:
    if channel.ndim == 4:
        if combiner is not None or user_array is not None:
            raise InputError(
                "A combiner needs a channel [draw, subcarrier, user, user_antenna, antenna]; add that axis."
            )
        return None
    shape = array_shape(channel.shape[3] if user_array is None else user_array, "vertical-first")
    if math.prod(shape) != channel.shape[3]:
        raise InputError(
            f"user_array is {user_array}, but the channel has {channel.shape[3]} antennas for each user; make its rows "
            "times its columns that many."
        )
    return shape


def _doubt_gain(channel: Tensor, result: Result) -> None:
    if channel.is_meta:
        return
    gain = float(channel[:16, 0].detach().abs().double().square().mean())
    if 0 < gain < _LEAST_GAIN and gain * 10 ** (max(result.snr_db) / 10) < 1e-3:
        warn(
            f"The channel's mean gain is about {10 * math.log10(gain):.0f} dB, and snr_db assumes a gain near 1, "
            "so these rates mean little; scale it (mmhp.load_channels does), or add that loss to snr_db."
        )
