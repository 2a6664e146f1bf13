"""Files that a first try misreads. Each gets one message, whose advice is followed as it is printed."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image
from support.files import random_array
from support.saved_channels import AXES, hint

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore:.*has exactly")
SIZES = {"users": 6, "subcarriers": 8}
LINE = mmhp.GeometricChannel(antennas=32, **SIZES).draw(8).numpy()
AGES_MS = list(range(9, -1, -1))
# [draw, time step, subcarrier, user, antenna]
MOVING = mmhp.GeometricChannel(antennas=32, speed_kmh=3, **SIZES).draw(4, age_ms=AGES_MS).numpy()
IN_TIME = {"axes": "draw,time-step,subcarrier,user,antenna", "time-step": 9, "step-ms": 1, "age-ms": 1}
DUAL = {"array": "4x8", "polarizations": 2}


def dual_panel(**more):
    """[draw, subcarrier, user, polarisation, column, row]. Both polarisations have the same paths."""
    one = mmhp.GeometricChannel(array=(4, 8), **SIZES, **more).draw(8).numpy()
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((8, 1, 6, 1)))
    return np.stack([one, turns * one], 3).reshape(8, 8, 6, 2, 8, 4)


def as_sionnas(channel):
    return channel.reshape(*channel.shape[:3], -1).transpose(0, 2, 3, 1)[:, :, None, None, :, None]


def attempt(cli, flags):
    """The outcome of a run on h.npy, and its warnings and errors."""
    words = [word for name, value in flags.items() for word in (f"--{name}", value) if word is not None]
    level = [] if "tx-power-dbm" in flags else ["--snr-db", 14]
    outcome = cli.run("evaluate", *words, *level, "--schemes", "hungarian", "--out", "r", "--overwrite")
    return outcome, [line for line in outcome.err.splitlines() if line.startswith(("Warning", "Error"))]


def saved(values, flags):
    np.save("h.npy", values)
    return {"channels": "h.npy"} | flags


def followed(flags, message):
    """``flags``, changed as ``message`` says."""
    advice, _, replaced = message.rpartition("give ")[2].removesuffix(".").partition(" in place of --")
    changes = {}
    for word in shlex.split(advice):
        changes |= {word[2:]: None} if word.startswith("--") else {list(changes)[-1]: word}
    return {name: value for name, value in flags.items() if name != replaced.partition(" ")[0]} | changes


def values_read(cli, flags):
    """The channels of a run that gives no warning, apart from their scale."""
    outcome, messages = attempt(cli, flags)
    assert outcome.status == 0 and not messages
    cli.ok("export", "r", "draws.npz", "--overwrite")
    return unit(np.load("draws.npz")["channels"])


def unit(channel):
    return channel.reshape(*channel.shape[:3], -1) / np.linalg.norm(channel)


def mended(cli, flags, words):
    message, *others = attempt(cli, flags)[1]
    assert re.search(words, message) and not any(other.startswith("Warning") for other in others), message
    return values_read(cli, followed(flags, message))


@pytest.mark.parametrize(
    ("stored", "axes", "words"),
    [
        (np.concatenate([LINE.real, LINE.imag], 3), AXES, "in two halves"),
        (np.concatenate([LINE.real, LINE.imag], 1), AXES, "in two halves"),
        (LINE.copy().view(np.float32), AXES, "in turn"),
        (LINE.copy().view(np.float32), "draw,subcarrier,user,(complex antenna)", "in turn"),
        (np.stack([abs(LINE), np.angle(LINE)], -1), f"{AXES},complex", "magnitudes and phases"),
        (np.stack([abs(LINE), np.angle(LINE, deg=True)], -1), f"{AXES},magnitude-phase", "in degrees"),
        (np.concatenate([20 * np.log10(abs(LINE)), np.angle(LINE)], -1), AXES, "levels in dB"),
        (np.stack([LINE.real, LINE.imag], -1), f"{AXES},magnitude-phase", "real and imaginary"),
        (LINE.swapaxes(2, 3), AXES, "no directions along 'antenna'"),
        (LINE.swapaxes(1, 2), AXES, "no delays along 'subcarrier'"),
        (LINE.transpose(), AXES, "no directions"),
        (LINE.transpose(0, 2, 3, 1).reshape(8, 6, -1), "draw,user,(subcarrier=8 antenna)", "another order"),
        (LINE.reshape(8, 8, -1), "draw,subcarrier,(antenna user=6)", "another order"),
        (np.concatenate([abs(LINE), np.angle(LINE)], 3), "draw,subcarrier,user,(complex antenna)", "magnitudes"),
    ],
)
def test_halves_pairs_and_swapped_axes(cli, stored, axes, words):
    np.testing.assert_allclose(mended(cli, saved(stored, {"axes": axes}), words), unit(LINE), atol=1e-6)


def test_the_offset_of_magnitudes_does_not_pass_for_a_wave(cli):
    rich = mmhp.StandardChannel("cdl-b", antennas=32, **SIZES).draw(8).numpy()
    flags = saved(np.concatenate([abs(rich), np.angle(rich)], 3), {"axes": "draw,subcarrier,user,(complex antenna)"})
    np.testing.assert_allclose(mended(cli, flags, "magnitudes and phases in two halves"), unit(rich), atol=1e-6)


def test_antennas_and_subcarriers_swapped(cli):
    wide = mmhp.GeometricChannel(antennas=32, users=6, subcarriers=16).draw(8).numpy()
    found = mended(cli, saved(wide.swapaxes(1, 3), {"axes": AXES}), "turn alike")
    np.testing.assert_allclose(found, unit(wide), atol=1e-6)


def test_quadrigas_polarisations_in_turn(cli):
    panel = dual_panel()
    flags = saved(np.moveaxis(panel, 3, -1).reshape(8, 8, 6, 64), {"axes": AXES} | DUAL)
    np.testing.assert_allclose(
        mended(cli, flags | {"element-order": "vertical-first"}, "in turn"), unit(panel), atol=1e-6
    )


def test_sionnas_panels(cli):
    panel = dual_panel()
    stored = as_sionnas(panel.reshape(8, 8, 6, 2, 2, 16).swapaxes(3, 4))
    found = mended(cli, saved(stored, {"layout": "sionna"} | DUAL), "--panels 1x2")
    np.testing.assert_allclose(found, unit(panel), atol=1e-6)


def test_columns_and_rows_on_axes_of_their_own(cli):
    panel = dual_panel()
    flags = saved(np.moveaxis(panel, 3, -1), {"axes": "draw,subcarrier,user,antenna,antenna,polarization"})
    np.testing.assert_allclose(mended(cli, flags, "'column' and 'row'"), unit(panel), atol=1e-6)


def test_seven_axes_are_not_taken_for_sionnas(cli):
    model = mmhp.GeometricChannel(array=(4, 4), speed_kmh=3, **SIZES)
    one = model.draw(4, age_ms=[3, 2, 1, 0]).numpy().reshape(4, 4, 8, 6, 4, 4)
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((4, 1, 1, 6, 1, 1)))
    both = np.stack([one, turns * one], -1)
    np.save("h.npy", both.transpose(0, 3, 1, 2, 4, 5, 6))
    assert "best guess" in cli.ok("inspect", "h.npy").out
    assert "draw,user,time-step,subcarrier,column,row,polarization" in hint(cli, "h.npy")
    flags = {"channels": "h.npy", "layout": "sionna", "base-station": 0, "rx-antenna": 0, "time-step": 0}
    np.testing.assert_allclose(mended(cli, flags, "may be misread"), unit(np.moveaxis(both[:, 0], -1, 3)), atol=1e-6)


def test_gains_without_the_carriers_phase(cli):
    random = np.random.default_rng(0)
    # [user, antenna, path]
    delays = random.uniform(0, 5e-8, (6, 1, 3)) + random.uniform(-1, 1, (6, 1, 3)) * np.arange(32)[:, None] / 56e9
    gains = np.broadcast_to(random_array(6, 1, 3), delays.shape)
    np.savez("p.npz", a=gains[None], tau=delays[None])
    flags = {"channels": "p.npz", "variable": "a", "delays": "tau", "axes": "draw,user,antenna,path"}
    flags |= {"subcarriers": 8, "bandwidth-hz": 1e8, "carrier-hz": 28e9}
    frequencies = 28e9 + (np.arange(8) / 8 - 0.5) * 1e8
    expected = (gains * np.exp(-2j * np.pi * frequencies[:, None, None, None] * delays)).sum(-1)[None]
    np.testing.assert_allclose(mended(cli, flags, "carrier's phase"), unit(expected), atol=1e-6)


def test_deepmimos_uplink(cli):
    both = mmhp.GeometricChannel(antennas=32, user_antennas=4, **SIZES).draw(1).numpy()
    flags = saved(both[0].transpose(1, 3, 2, 0), {"layout": "deepmimo", "rx-antenna": 0, "draws": 1})
    found = mended(cli, flags, "uplink")
    np.testing.assert_allclose(np.sort(abs(found), 2), np.sort(abs(unit(both[:, :, :, 0])), 2), atol=1e-6)


def test_a_users_antennas_that_are_all_zero(cli):
    both = mmhp.GeometricChannel(antennas=32, user_antennas=2, **SIZES).draw(4).numpy()
    padded = np.concatenate([both, 0 * both], 3)
    flags = saved(padded, {"axes": "draw,subcarrier,user,rx-antenna,antenna", "user-antennas": 4})
    np.testing.assert_allclose(mended(cli, flags, "last 2 of each user's 4"), unit(both), atol=1e-6)


def test_a_batch_of_single_users(cli):
    singles = LINE.swapaxes(1, 2).reshape(48, 8, 1, 32)
    flags = saved(as_sionnas(singles), {"layout": "sionna", "users": 8, "draws": 3})
    found = mended(cli, flags, "name the batch's axis 'user'")
    expected = mmhp.load_channels(singles[:, :, 0], axes="user,subcarrier,antenna").draw(3, users=8).numpy()
    np.testing.assert_allclose(found, unit(expected), atol=1e-6)


def test_a_link_budget_needs_path_loss(cli):
    budget = {"axes": AXES, "tx-power-dbm": 33, "bandwidth-hz": "100MHz", "noise-figure-db": 7}
    [message] = attempt(cli, saved(LINE, budget))[1]
    assert "path loss" in message
    assert not attempt(cli, saved(1e-5 * LINE, budget))[1]


def test_phases_that_jump_between_packets(cli):
    predicted = IN_TIME | {"history": 8, "period-ms": 1, "estimator": "ar"}
    jumping = MOVING * np.exp(2j * np.pi * np.random.default_rng(0).random((4, 10, 1, 6, 1)))
    assert "jumps at random" in attempt(cli, saved(jumping, predicted))[1][0]
    assert not attempt(cli, saved(jumping, IN_TIME))[1]  # Without a predictor, that phase does not matter.
    for step in range(1, 10):  # as the message says
        inner = (jumping[:, step - 1].conj() * jumping[:, step]).sum((1, 3), keepdims=True)
        jumping[:, step] *= np.exp(-1j * np.angle(inner))
    for sound in (jumping, MOVING):
        assert not attempt(cli, saved(sound, predicted))[1]


def test_time_steps_that_are_all_equal(cli):
    [message] = attempt(cli, saved(np.repeat(MOVING[:, :1], 10, 1), IN_TIME))[1]
    assert "are all equal" in message


def test_silent_antennas_are_not_called_real(cli):
    outcome, messages = attempt(cli, saved(LINE * (np.arange(32) < 28), {"axes": AXES}))
    assert not messages and "4 of the base station's antennas are all zero" in " ".join(outcome.out.split())


@pytest.mark.parametrize(
    "model",
    [
        mmhp.GeometricChannel(antennas=32, rayleigh=True, **SIZES),
        mmhp.GeometricChannel(array=(4, 8), **SIZES),
        mmhp.GeometricChannel(antennas=256, near_field=True, distance_m=3.0, **SIZES),
        mmhp.StandardChannel("umi", array=(4, 8), polarizations=2, **SIZES),
    ],
)
@pytest.mark.filterwarnings("error::mmhp.MmhpWarning")
def test_right_files_get_no_warning(model):
    array = {"array": model.array or "line", "element_order": "vertical-first", "polarizations": model.polarizations}
    for draws in model.draw(36).split([1, 1, 2, 4, 12, 16]):
        mmhp.load_channels(draws, axes=AXES, normalize="user", **array)


def test_the_figure_shows_whether_the_axes_are_right(cli):
    np.save("h.npy", MOVING)
    bright = {}
    for name, axes in (("right", IN_TIME["axes"]), ("wrong", "draw,time-step,subcarrier,antenna,user")):
        cli.ok("inspect", "h.npy", "--axes", axes, "--time-step", 0, "--plot", "--out", name)
        picture = image.imread(f"{name}.png")
        directions = picture[len(picture) // 5 : len(picture) // 3, picture.shape[1] // 10 : picture.shape[1] // 4]
        bright[name] = directions[..., :3].mean()
    assert bright["wrong"] > 1.5 * bright["right"] and Path("right.pdf").exists()
    assert "first of those readings" in cli.ok("inspect", "h.npy", "--plot").out
    np.save("noise.npy", random_array(6, 7, 8))
    assert "add --axes" in cli.refused("inspect", "noise.npy", "--plot")
