"""What release 2632a90 offered, computed and wrote, through its public interface alone.

``python tests/released_2632a90.py FOLDER``, with that release on the path, made ``data/release-2632a90``.
"""

import functools
import hashlib
import inspect
import json
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from released_4e737d1 import EVERY, ROOT, TERMS, interface
from released_5521be2 import BAND, DATA, MUNICH, PROBING, contents, run
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import mmhp

AGES_MS = [5, 10, 15, 20]
SMALL_TRAINING = {
    "format_version": 4,
    "steps": 3,
    "antennas": 16,
    "users": 3,
    "subcarriers": 2,
    "batch_size": 4,
    "validation_draws": 4,
    "test_draws": 4,
}
BEHIND_STEPS = ["hungarian", "interpolated", "phased-zf", "phase-refined(steps=4)", "learned-refined", "fully-digital"]
STEPS = {
    "raw": {"estimator": "raw"},
    "wiener": {"estimator": "wiener"},
    "omp": {"estimator": "omp(soundings=8)"},
    "ar": {"estimator": "ar"},
    "learned": {"estimator": "learned"},
    "sparse": {"feedback": "sparse(bits=40)"},
    "wiener and type2": {"estimator": "wiener", "feedback": "type2(beams=4)", "pilots": 2},
}
MODELS = {
    "paper": functools.partial(mmhp.GeometricChannel, antennas=16, drift_deg=5, distance_m=10),
    "planar": functools.partial(mmhp.GeometricChannel, array=(2, 8), element_order="horizontal-first"),
    "umi in two polarisations": functools.partial(
        mmhp.StandardChannel, "umi", array=(2, 4), polarizations=2, upright=True, drift_deg=10
    ),
}
CODEBOOKS = {
    "paper": mmhp.Codebook.dft(16),
    "planar": mmhp.Codebook.dft((2, 8), order="horizontal-first"),
    "umi in two polarisations": mmhp.Codebook.dft((2, 4), order="vertical-first", polarizations=2),
}


def arrays_of(result):
    """Every array, term and summary number of a result, by name."""
    found = {}
    for kind in ("sum_rate", "user_rate", "beam_loss_db", "nmse", "sgcs"):
        for label, values in getattr(result, kind).items():
            found[f"{label} {kind}"] = values.numpy(force=True)
    for label, info in result.info.items():
        found[f"{label} terms"] = np.array([str(getattr(info, key)) for key in (*TERMS, "estimator", "soundings")])
    table = result.to_pandas()
    for column in ("gain_pct", "fairness", "min_rate", "rate_p5", "energy_efficiency", "nmse_db", "sgcs"):
        found[f"column {column}"] = table[column].to_numpy(float)
    return found


def evaluated(schemes, model="paper", **options):
    """The schemes on a noisy history of sweeps."""
    channels = MODELS[model](users=4, subcarriers=4, speed_kmh=3, **BAND)
    draw = functools.partial(channels.draw, 2, seed=5, dtype=torch.complex128)
    conditions = {
        "history": draw(age_ms=AGES_MS),
        "ages_ms": AGES_MS,
        "noisy_sweep": True,
        "band": channels.band,
        "codebook": CODEBOOKS[model],
        "backend": "torch",
    }
    return mmhp.evaluate(draw(), schemes, [0, 14], seed=5, **conditions | options)


def behind_steps(model, steps):
    return arrays_of(evaluated(BEHIND_STEPS, model, **STEPS[steps]))


def every_scheme():
    schemes = [*EVERY, "tracking", "learned-refined", "delay-phase(steer=path)", "hungarian(estimator=learned)"]
    found = arrays_of(evaluated(schemes))
    h = mmhp.GeometricChannel(users=4, subcarriers=2).draw(2, seed=5, dtype=torch.complex128)
    probing = arrays_of(mmhp.evaluate(h, PROBING, [0, 14], seed=5, backend="torch"))
    return found | {f"probes, {name}": array for name, array in probing.items()}


def scalars(folder):
    """The last value under each of TensorBoard's tags, for each of its runs."""
    found = {}
    for place in sorted(Path(folder, "tensorboard").iterdir()):
        events = EventAccumulator(str(place)).Reload()
        for tag in events.Tags()["scalars"]:
            found[f"{place.name}: {tag}"] = np.array(events.Scalars(tag)[-1].value)
    return found


def trained(**recipe):
    """The test after a few steps, which depends on every observation and every gradient before it."""
    with tempfile.TemporaryDirectory() as folder:
        done = mmhp.train(SMALL_TRAINING | recipe, out=folder)
        found = scalars(folder)
    for name, row in done.card.results["test"].items():
        found |= {f"{name} {key}": np.array(value) for key, value in row.items()}
    return found | {"weights": np.array([weight.detach().norm() for weight in done.network.parameters()])}


def run_with_figures():
    settings = {"estimator": "wiener", "noisy_sweep": True, "coherence_symbols": 99, "snr_db": [0, 14]}
    with tempfile.TemporaryDirectory() as folder:
        done = mmhp.sweep(users=[2, 3], antennas=16, subcarriers=2, draws=4, dtype="complex128", out=folder, **settings)
        files = sorted(path.relative_to(folder).as_posix() for path in done.folder.rglob("*") if path.is_file())
        return contents(folder) | scalars(folder) | {"files": np.array(files)}


class Turned(mmhp.Scheme):
    """Any phases, on the hardware that it is given, with its own digital precoder."""

    observes = "channel"

    def __init__(self, hardware):
        self.hardware = hardware

    def select(self, seen):
        phases = seen.codebook.analog(seen.assign(seen.scores), seen.channel).angle()
        return mmhp.Selection(analog=self.hardware.analog(phases))

    def design_digital(self, known):
        return mmhp.link.zf_precoder(known.channel, known.overlap)


class Lossy(mmhp.PhaseShifters):
    """Half of the amplitude is lost behind the phase shifters, of which there are twice as many."""

    def form(self, design, allows_conflicts, users):
        formed = super().form(design, allows_conflicts, users)
        return formed._replace(source=formed.source / 2)

    def parts(self, setup):
        usual = super().parts(setup)
        return usual._replace(phase_shifters=2 * usual.phase_shifters)

    @property
    def detail(self):
        return "lossy"


class Reversed(mmhp.Subarrays):
    """The antennas of each subarray are wired in the opposite order."""

    def accept(self, answer):
        accepted = super().accept(answer)
        chains = accepted.analog.shape[2]
        return replace(accepted, analog=accepted.analog.unflatten(1, (chains, -1)).flip(2).flatten(1, 2))


class Shifted(mmhp.Delays):
    """Its sweep is numbered one codeword off."""

    def sweep(self, channel, setup):
        return super().sweep(channel, setup).roll(1, -1)


class OnDelays(mmhp.Scheme):
    hardware = Shifted(4)

    def select(self, seen):
        return seen.assign(seen.scores)


class Interference(mmhp.Scheme):
    """A bound: every user alone on all antennas."""

    is_bound = True
    observes = "channel"
    hardware = "digital"

    def bound(self, channel, s, streams):
        return torch.log2(1 + s * streams * channel.abs().square().sum(-1)).mean(1).sum(-1)


class HalfTheAntennas(mmhp.Estimator):
    def sounding_beams(self, setup):
        return setup.codebook.matrix[:, ::2]

    def forward(self, heard):
        return heard.least_squares.mean(1)


class Strongest(mmhp.Feedback):
    def widths(self, setup):
        return [4]

    def encode(self, readings, setup):
        return readings.abs().sum(1).argmax(1, keepdim=True)

    def decode(self, numbers, setup):
        return torch.nn.functional.one_hot(numbers[:, 0], setup.codebook.size).double()


def own_classes():
    schemes = {
        "lossy": Turned(Lossy()),
        "reversed": Turned(Reversed()),
        "shifted": OnDelays(),
        "bound": Interference(),
    }
    found = arrays_of(evaluated(schemes, pilots=2))
    steps = arrays_of(evaluated("hungarian", estimator=HalfTheAntennas(), feedback=Strongest()))
    return found | {f"own steps, {name}": array for name, array in steps.items()}


AUTOENCODER = {"network": f"{ROOT / 'examples' / 'autoencoder.py'}:Autoencoder", "options": {"window": 5}}
HISTORY = {"noisy_sweep": True, "speed_kmh": 3, "age_ms": 5, "history": 4, "period_ms": 5}
CASES = {
    **{f"{model}, {steps}": functools.partial(behind_steps, model, steps) for model in MODELS for steps in STEPS},
    "every scheme": every_scheme,
    "own classes": own_classes,
    "training an estimator on its error": lambda: trained(network="filter", loss="nmse", **HISTORY),
    "training an estimator on the rate": lambda: trained(network="filter", loss="rate", pilots=2, **HISTORY),
    "training an estimator in front of a report": lambda: trained(
        network="filter", loss="sgcs", noisy_sweep=True, feedback="type2(beams=4)"
    ),
    "training a report on its similarity": lambda: trained(loss="sgcs", **AUTOENCODER),
    "training a report on the rate": lambda: trained(loss="rate", **AUTOENCODER),
    "training a design": lambda: trained(network="refine", loss="rate", options={"steps": 2}, phase_bits=3),
    "format 4": lambda: contents(DATA / "format-4" / "run"),
    "a run with its figures": run_with_figures,
    "a run on umi's deployed panel": lambda: run(
        preset="umi", array="4x4", polarizations=2, upright=True, tx_power_dbm=23, noise_figure_db=10, **HISTORY
    ),
    "a file's test split": lambda: run(**MUNICH, snr_db=14, split="test", format_version=4),
}


def kind_of(argument):
    """What an overriding method can rely on in an ``argument``: a tensor's axes, or the public names of an object."""
    if isinstance(argument, torch.Tensor):
        return [f"a tensor of {argument.ndim} axes"]
    if type(argument).__module__.startswith("mmhp."):
        return sorted(name for name in dir(argument) if not name.startswith("_"))
    return []


def watched(kind, calls, but=None):
    """A subclass of ``kind`` that overrides each public method of mmhp's, and notes in ``calls`` what it is handed.

    To override ``design_digital`` or ``choices`` is a declaration in itself, so ``but`` can leave one out.
    """

    def override(name):
        def method(self, *arguments, **keywords):
            handed = {str(place): kind_of(argument) for place, argument in (*enumerate(arguments), *keywords.items())}
            calls.setdefault(f"{kind.__name__}.{name}({', '.join(handed)})", handed)
            return getattr(kind, name)(self, *arguments, **keywords)

        return functools.wraps(getattr(kind, name))(method)

    ours = [base for base in kind.__mro__ if base.__module__.startswith("mmhp.")]
    names = {name for base in ours for name, member in vars(base).items() if inspect.isfunction(member)}
    public = [name for name in names if not name.startswith("_") and name != but]
    return type(kind.__name__, (kind,), {name: override(name) for name in public})


class Scorer(mmhp.Network):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(1))

    def forward(self, seen):
        return self.scale * seen.scores.float()


class Steerer(Scorer):
    hardware = "off-codebook"

    def forward(self, seen):
        return self.scale * seen.codebook.phases(seen.assign(seen.scores)).float()


def overridden():
    """Each method that mmhp calls on a user's subclass, with what its arguments offer."""
    import lightning

    calls = {}
    watch = functools.partial(watched, calls=calls)
    on_delays = watch(OnDelays, but="design_digital")()
    on_delays.hardware = watch(mmhp.Delays)(4)
    schemes = {
        "any phases": watch(Turned)(watch(mmhp.PhaseShifters)()),
        "subarrays": Turned(watch(mmhp.Subarrays)()),
        "delays": on_delays,
        "bound": watch(Interference)(),
        "network": watch(Scorer)(),
    }
    evaluated(schemes, power=watch(mmhp.PowerModel)())
    own_codebook = watch(mmhp.Codebook)(mmhp.Codebook.dft(16, 2).matrix)
    evaluated(["hungarian", "somp", "hungarian(bits=2)"], codebook=own_codebook, keep_precoders=True)
    evaluated("hungarian", estimator=watch(HalfTheAntennas)(), feedback=watch(Strongest)())
    watch(mmhp.GeometricChannel)(antennas=16).draw(1)
    watch(mmhp.StandardChannel)("umi", antennas=16, users=2).draw(1)
    for network in (watch(Scorer), watch(Steerer, but="choices")):
        data = watch(mmhp.ChannelData)(**SMALL_TRAINING, rate_steps=1)
        quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
        trainer = lightning.Trainer(max_steps=3, accelerator="cpu", enable_model_summary=False, **quiet)
        trainer.fit(watch(mmhp.Selector)(network(), data), data)
    return dict(sorted(calls.items()))


def leaderboard():
    files = sorted((ROOT / "leaderboard").glob("v[12]/*.npz"))
    return {f"{path.parent.name}/{path.name}": hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mmhp.MmhpWarning)
    arrays = {f"{case}/{name}": array for case, make in CASES.items() for name, array in make().items()}
    np.savez_compressed(Path(sys.argv[1], "results.npz"), **arrays)
    for name, made in (("interface", interface()), ("overridden", overridden()), ("leaderboard", leaderboard())):
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in made.items()]
        Path(sys.argv[1], f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
