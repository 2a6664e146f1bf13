"""What release 4e737d1 offered, computed and wrote, through its public interface alone.

``python tests/released_4e737d1.py FOLDER``, with that release on the path, made ``data/release-4e737d1``.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import torch
import typer
from released_5521be2 import BAND, DATA, MUNICH, PROBING, SMALL, contents, run

import mmhp
from mmhp.cli import app

ROOT = DATA.parent.parent
QUICK = {"pe-altmin": "(rounds=3)", "mo-altmin": "(rounds=2)", "phase-refined": "(steps=4)"}
EVERY = [name + QUICK.get(name, "") for name in SMALL] + ["somp(precoder=mmse)", "learned-steering(weights=broad)"]
FROM_POWERS = ["hungarian", "two-stage", "interpolated", "strongest-users", "learned", "learned-sweep"]
WITH_BITS = [
    *("hungarian(bits=2)", "swap-search(bits=2)", "somp(bits=2)", "probe-matched(bits=2, probes=8)"),
    *("phased-zf(bits=2)", "pe-altmin(subarrays=true, rounds=3)"),
]
CONDITIONS = {
    "fresh": {},
    "noise": {"noisy_sweep": True, "pilots": 2},
    "age": {"age_ms": 5, "pilot_age_ms": 1},
    "best-pair": {"combiner": "best-pair"},
    "eigen": {"combiner": "eigen", "noisy_sweep": True},
    "rsrp": {"feedback": "rsrp(beams=5)"},
    "type2": {"feedback": "type2(beams=6)"},
    "all": {"noisy_sweep": True, "pilots": 2, "age_ms": 5, "pilot_age_ms": 1, "combiner": "eigen", "feedback": "type2"},
}
TERMS = (
    *("observes", "hardware", "readings", "transmissions", "precoder", "noisy_sweep", "advantage", "hardware_detail"),
    *("circuit_w", "payload_share", "feedback", "feedback_bits", "parameters"),
)


def channel_model(preset, antennas, user_antennas=None):
    sizes = {"antennas": antennas, "users": 4, "subcarriers": 2, "user_antennas": user_antennas, "speed_kmh": 3}
    return (
        mmhp.GeometricChannel(**sizes, **BAND) if preset == "paper" else mmhp.StandardChannel(preset, **sizes, **BAND)
    )


def evaluated(schemes, preset, antennas, age_ms=0, pilot_age_ms=0, **options):
    model = channel_model(preset, antennas, 2 if "combiner" in options else None)
    draw = functools.partial(model.draw, 2, seed=5, dtype=torch.complex128)
    if age_ms:
        options |= {"observed": draw(age_ms=age_ms), "pilot_channel": draw(age_ms=pilot_age_ms)}
    result = mmhp.evaluate(draw(), schemes, [0, 14], seed=5, coherence_symbols=999, backend="torch", **BAND, **options)
    found = {label: result.user_rate.get(label, result.sum_rate[label]).numpy() for label in schemes}
    found |= {f"{label} beam loss": losses.numpy() for label, losses in result.beam_loss_db.items()}
    terms = {f"{label} terms": [str(getattr(info, key)) for key in TERMS] for label, info in result.info.items()}
    return found | {name: np.array(values) for name, values in terms.items()}


def every_scheme(preset, condition):
    options = CONDITIONS[condition]
    schemes = FROM_POWERS if condition == "rsrp" else EVERY + WITH_BITS
    return evaluated(schemes, preset, 16, **options) | evaluated(PROBING, preset, 128, **options)


def marks():
    schemes = ["hungarian(precoder=zf)", "somp", "fully-digital", "capacity", "greedy(feedback=none)"]
    schemes += ["two-stage(feedback=rsrp)", "fully-digital(feedback=none)", "probe-matched(probes=8)"]
    found = {}
    for at, options in enumerate(
        [
            {"precoder": "mmse"},
            {"pilots": 2},
            {"noisy_sweep": True},
            {"age_ms": 5},
            {"feedback": "type2", "noisy_sweep": True},
            {"feedback": "type2", "precoder": "wmmse", "probes": 4},
        ]
    ):
        found |= {f"{name} {at}": array for name, array in evaluated(schemes, "paper", 16, **options).items()}
    return found


def observations():
    h = channel_model("paper", 16).draw(2, seed=5, dtype=torch.complex128)
    beams, found = mmhp.Codebook.dft(16).matrix[:, :4].clone().requires_grad_(), {}
    for report in (None, "type2(beams=3)"):
        see = functools.partial(mmhp.observe, h, snr_db=3, noisy_sweep=True, seed=2, start=7, feedback=report)
        readings = see("probes").measure(beams)
        found |= {
            f"{report} channel": see("channel").channel,
            f"{report} scores": see("sweep").scores,
            f"{report} rate": see("channel").sum_rate(beams.expand(2, -1, -1)),
            f"{report} readings": readings,
            f"{report} gradient": torch.autograd.grad(readings.sum(), beams)[0],
        }
    return {name: tensor.numpy(force=True) for name, tensor in found.items()}


def trained(**recipe):
    """The test after a few steps, which depends on every observation and every gradient before it."""
    small = {"antennas": 16, "users": 3, "subcarriers": 2, "batch_size": 4, "validation_draws": 4, "test_draws": 4}
    with tempfile.TemporaryDirectory() as folder:
        done = mmhp.train({"format_version": 3, "steps": 3, "loss": "rate", **small, **recipe}, out=folder)
    found = {name: np.array(row["sum_rate"]) for name, row in done.card.results["test"].items()}
    return found | {"weights": np.array([weight.detach().norm() for weight in done.network.parameters()])}


def positions(split):
    """Which rows of a file without zero rows belong to a split."""
    pool = (np.arange(1, 41)[:, None] * np.exp(1j * np.arange(4))).astype(np.complex64)
    file = mmhp.load_channels(pool, axes="user,antenna", normalize="none", split=split)
    return np.sort(file.draw(1, users=file.users)[0, 0, :, 0].real.numpy())


PRACTICE = {"noisy_sweep": True, "speed_kmh": 3, "age_ms": 5, "pilots": 4}
CASES = {
    **{
        f"{preset}, {condition}": functools.partial(every_scheme, preset, condition)
        for preset in ("paper", "umi")
        for condition in CONDITIONS
    },
    **{
        preset: functools.partial(evaluated, ["hungarian", "phased-zf"], preset, 16, age_ms=5)
        for preset in ("uma", "inh", "cdl-c", "cdl-d")
    },
    "marks": marks,
    "observations": observations,
    "training on a sweep": lambda: trained(network="sweep", user_antennas=2, feedback="rsrp", **PRACTICE),
    "training on probes": lambda: trained(network="probe", probes=4, phase_bits=3, quantize_codewords=True, **PRACTICE),
    "splits": lambda: {split: positions(split) for split in ("training", "validation", "test")},
    "format 3": lambda: contents(DATA / "format-3" / "run"),
    "a run in practice": lambda: run(
        preset="umi", array="4x4", snr_db=[0, 14], user_antennas=2, feedback="type2(beams=6,8)", **PRACTICE
    ),
    "a 3GPP link budget": lambda: run(preset="umi", tx_power_dbm=[20, 30], noise_figure_db=7),
    "a file's test split": lambda: run(**MUNICH, snr_db=14, split="test", format_version=3),
}


def parameters(function):
    """Each one's kind and default, in order."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # a class that keeps a built-in constructor
        return {}
    return {one.name: [one.kind.name, "required" if one.default is one.empty else repr(one.default)] for one in found}


def members(kind):
    """Those that mmhp itself gives the class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("mmhp.")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for base in own if dataclasses.is_dataclass(base) for field in dataclasses.fields(base)}
    return sorted(name for name in names if not name.startswith("_"))


def interface():
    """The parameters of every public function, class and method, and the flags of every command."""
    public = {name: getattr(mmhp, name) for name in mmhp.__all__ if name != "link"}
    public |= {f"link.{name}": getattr(mmhp.link, name) for name in mmhp.link.__all__}
    found = {}
    for name, item in public.items():
        # Users are handed observations and runs, and never build one.
        handed = name in ("Probing", "Sweep", "FullChannel", "Run")
        found[name] = {} if handed else parameters(item)
        for member in members(item) if inspect.isclass(item) else ():
            method = getattr(item, member, None)
            found[f"{name}.{member}"] = parameters(method) if inspect.isroutine(method) and callable(method) else {}
    h = channel_model("paper", 16).draw(1)
    for kind in ("probes", "sweep", "channel"):
        found |= {f"seen {kind}.{name}": {} for name in dir(mmhp.observe(h, kind)) if not name.startswith("_")}
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"mmhp {name} {flag}": {} for one in command.params for flag in (*one.opts, *one.secondary_opts)}
    return found


def leaderboard():
    files = sorted((ROOT / "leaderboard" / "v1").glob("*.npz"))
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mmhp.MmhpWarning)
    arrays = {f"{case}/{name}": array for case, make in CASES.items() for name, array in make().items()}
    np.savez_compressed(Path(sys.argv[1], "results.npz"), **arrays)
    for name, made in (("interface", interface()), ("leaderboard", leaderboard())):
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in made.items()]
        Path(sys.argv[1], f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
