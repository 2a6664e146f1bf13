"""A history of sweeps: its channels, drift, moving angles, the predictor and the tracker."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from support.common import SMALL, scheme, summary
from support.recipes import TINY, card
from support.sionna_channels import SIZES, assert_near, sionnas

import mmhp
from mmhp.physics.motion import drifts
from mmhp.physics.randomness import Draws

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")
AGES = [5, 10, 15, 20]
MODEL = mmhp.GeometricChannel(16, 4, 3, speed_kmh=3)
H = MODEL.draw(6, dtype=torch.complex128)
EARLIER = MODEL.draw(6, dtype=torch.complex128, age_ms=AGES)
HISTORY = {"history": EARLIER, "ages_ms": AGES}
MOVING = [*SMALL, "--speed-kmh", 3, "--age-ms", 5, "--history", 4, "--period-ms", 5]
KEEPS = type("Keeps", (), {"observes": "sweep", "uses_history": True})


def test_a_history_is_sionnas_own_time_series():
    model = mmhp.StandardChannel("umi", **SIZES, squint=False, speed_kmh=30)
    found = model.draw(16, age_ms=[0, 2, 4, 6])
    for sweep, expected in enumerate(sionnas(model, 2, steps=4)):
        assert_near(found[:, sweep], expected)


@pytest.mark.parametrize("kind", ["paper", "umi"])
def test_an_age_is_the_same_in_any_company_and_the_present_does_not_move(kind):
    still = replace(MODEL, user_antennas=2) if kind == "paper" else mmhp.StandardChannel(kind, **SIZES, speed_kmh=3)
    model = replace(still, drift_deg=10, **({"distance_m": 1} if kind == "paper" else {}))
    found = model.draw(5, age_ms=[0, 0.3, 5, 12])
    assert torch.equal(found[:, 0], still.draw(5)) and not torch.allclose(found[:, 2], still.draw(5, age_ms=5))
    for sweep, age in ((1, 0.3), (3, 12)):
        torch.testing.assert_close(found[2:, sweep], model.draw(3, start=2, age_ms=age))


def test_the_drift_is_a_random_walk_of_the_stated_variance():
    ages = [0.3, 1, 5, 5.1, 12, 40]
    walks = torch.stack(drifts(Draws(40), (1000,), ages, 10)).flatten(1).rad2deg()
    expected = 100 * torch.minimum(torch.tensor(ages)[:, None], torch.tensor(ages))
    torch.testing.assert_close(walks.cov(), expected, rtol=0.03, atol=4)
    assert (walks[3] - walks[2]).var() == pytest.approx(100 * 0.1, rel=0.03)


@pytest.mark.parametrize("kind", ["paper", "cdl-a"])
def test_it_reaches_every_path_of_the_channel(kind):
    more = {"antennas": 16, "users": 16, "subcarriers": 2, "speed_kmh": 0, "drift_deg": 20}
    model = mmhp.GeometricChannel(**more) if kind == "paper" else mmhp.StandardChannel(kind, **more)
    now, then = model.draw(300 if kind == "paper" else 32, age_ms=[0, 9]).unbind(1)
    found = (then * now.conj()).mean() / now.abs().square().mean()
    assert complex(found) == pytest.approx(np.exp(-(np.radians(20) ** 2) * 9 / 2), abs=0.05)


def test_an_angle_turns_with_the_part_of_the_speed_that_gives_no_doppler_shift():
    model = mmhp.GeometricChannel(2, 8, 1, paths=1, speed_kmh=36, distance_m=5, carrier_hz=1e9)
    now, then = model.draw(20, dtype=torch.complex128, age_ms=[0, 0.1])[:, :, 0].unbind(1)
    angles = [(-(h[..., 1] / h[..., 0]).angle() / torch.pi).asin() for h in (now, then)]
    sine = (angles[0] - angles[1]) / (10 / 5 * 1e-4)
    cosine = (now[..., 0] / then[..., 0]).angle() / (2 * torch.pi * 10 * 1e9 / 299_792_458 * 1e-4)
    torch.testing.assert_close(sine**2 + cosine**2, torch.ones_like(sine), rtol=0, atol=1e-3)


@pytest.mark.parametrize("more", [[], ["--user-antennas", 2]])
def test_a_scheme_that_ignores_the_history_keeps_its_result(cli, more):
    flags = [*more, "--noisy-sweep", "--schemes", "hungarian,phased-zf(estimator=wiener),probe-matched(probes=4)"]
    cli.ok("evaluate", *MOVING, *flags, "--coherence-symbols", 99, "--out", "a")
    cli.ok("evaluate", *MOVING[:-4], *flags, "--coherence-symbols", 99, "--out", "b")
    assert summary("a") == summary("b")


def test_a_scheme_gets_each_sweeps_powers_through_the_report():
    seen = mmhp.observe(H, KEEPS, feedback="rsrp", **HISTORY)
    for sweep in range(4):
        assert torch.equal(seen.history[:, sweep], mmhp.observe(EARLIER[:, sweep], feedback="rsrp").powers)
    assert seen.ages_ms == tuple(AGES) and (seen.transmissions, seen.feedback_bits) == (16, 35)
    noisy = mmhp.observe(H, KEEPS, history=0 * EARLIER, ages_ms=AGES, noisy_sweep=True).history.transpose(0, 1)
    assert (noisy.flatten(1).corrcoef() - torch.eye(4)).abs().max() < 0.12
    with pytest.raises(mmhp.InputError, match="set uses_history = True"):
        mmhp.evaluate(H, scheme(lambda seen: seen.history), **HISTORY)


def test_no_choice_depends_on_the_present_channel():
    names = ["tracking", "phased-zf(estimator=ar)", "hungarian(estimator=ar, feedback=type2)"]
    one, other = (mmhp.evaluate(h, names, noisy_sweep=True, keep_precoders=True, **HISTORY) for h in (H, H.flip(0)))
    torch.testing.assert_close(one.analog, other.analog, rtol=0, atol=0)
    assert not torch.allclose(one.beam_loss_db["tracking"], other.beam_loss_db["tracking"])


@pytest.mark.parametrize(
    ("age", "sweeps", "array", "most_db"),
    [(5, 8, None, -60), (15, 8, (4, 4), -60), (5, 2, None, -60), (0, 3, None, -60), (7.5, 8, None, -35)],
)
def test_ar_predicts_one_noiseless_path(age, sweeps, array, most_db):
    model = replace(MODEL, paths=1, array=array)
    ages = [age + 5 * at for at in range(sweeps)]
    book = mmhp.Codebook.dft(array or 16, 1, "vertical-first")
    options = {"history": model.draw(20, age_ms=ages), "ages_ms": ages, "codebook": book}
    assert mmhp.evaluate(model.draw(20), "two-stage", estimator="ar", **options).summary()[0].nmse_db < most_db


@pytest.mark.parametrize(("drift_deg", "least"), [(0, 20), (90, -2)])
def test_ar_gains_over_wiener_and_loses_little_where_prediction_is_hopeless(drift_deg, least):
    model = mmhp.StandardChannel("umi", speed_kmh=3, drift_deg=drift_deg)
    ages = list(range(5, 45, 5))
    names = ["hungarian", *(f"phase-refined(estimator={name})" for name in ("wiener", "ar"))]
    options = {"history": model.draw(12, age_ms=ages), "ages_ms": ages, "noisy_sweep": True}
    _, filtered, predicted = mmhp.evaluate(model.draw(12), names, precoder="mmse-whitened", **options).summary()
    assert predicted.gain_pct - filtered.gain_pct > least


def test_ar_on_one_sweep_on_uneven_ones_on_zeros_and_on_a_device():
    def estimate(name, history, ages):
        return mmhp.observe(H, "channel", history=history, ages_ms=ages, estimator=name, noisy_sweep=True).channel

    assert torch.equal(estimate("ar", EARLIER[:, :1], [5]), estimate("wiener", EARLIER, AGES))
    with pytest.warns(mmhp.MmhpWarning, match="only the newest 3 of 4"):
        assert torch.equal(estimate("ar", EARLIER, [5, 10, 15, 30]), estimate("ar", EARLIER[:, :3], AGES[:3]))
    assert not mmhp.observe(H, "channel", history=0 * EARLIER, ages_ms=AGES, estimator="ar").channel.any()
    result = mmhp.evaluate(H.to("meta"), "two-stage", history=EARLIER.to("meta"), ages_ms=AGES, estimator="ar")
    assert result.nmse["two-stage"].is_meta


@pytest.mark.parametrize(("speed_kmh", "array", "stale_at_most"), [(60, None, 0.6), (0, None, 1), (240, (8, 16), 0.9)])
def test_tracking_comes_near_a_fresh_sweep(speed_kmh, array, stale_at_most):
    model = mmhp.GeometricChannel(speed_kmh=speed_kmh, distance_m=20, array=array)
    ages = [40, 60, 80, 100]
    h = model.draw(48)
    book = mmhp.Codebook.dft(array or 128, 1, "vertical-first")
    [fresh] = mmhp.evaluate(h, "hungarian", codebook=book).summary()
    options = {"history": model.draw(48, age_ms=ages), "ages_ms": ages, "codebook": book}
    stale, tracked = mmhp.evaluate(h, ["hungarian", "tracking"], **options).summary()
    assert stale.sum_rate <= stale_at_most * fresh.sum_rate
    assert tracked.sum_rate > (0.93 if speed_kmh else 0.99) * fresh.sum_rate
    assert tracked.best_beam_pct >= stale.best_beam_pct - 1


def test_the_command_python_and_a_file_agree(cli):
    flags = ["--noisy-sweep", "--schemes", "tracking,phased-zf(estimator=ar)", "--dtype", "complex128"]
    cli.ok("evaluate", *MOVING, "--drift-deg", "0,10", "--distance-m", 2, *flags, "--out", "r")
    model = mmhp.GeometricChannel(16, 4, 2, speed_kmh=3, drift_deg=10, distance_m=2)
    steps = model.draw(10, dtype=torch.complex128, age_ms=[20, 15, 10, 5, 0])
    options = {"history": steps[:, :4].flip(1), "ages_ms": AGES, "noisy_sweep": True}
    expected = mmhp.evaluate(steps[:, 4], ["tracking", "phased-zf(estimator=ar)"], **options)
    np.save("h.npy", steps.numpy())
    file = ["--channels", "h.npy", "--axes", "draw,time-step,subcarrier,user,antenna", "--normalize", "none"]
    file += ["--step-ms", 5, "--snr-db", 14, *MOVING[-6:], *flags]
    cli.ok("evaluate", *file, "--time-step", 4, "--out", "f")
    for found in (mmhp.load_run("r").result(drift_deg=10), mmhp.load_run("f").result()):
        torch.testing.assert_close((found.sum_rate, found.nmse), (expected.sum_rate, expected.nmse))
    assert "4 time steps, and step 3" in cli.refused("evaluate", *file, "--time-step", 3)
    assert "multiple of --step-ms" in cli.refused("evaluate", *file, "--time-step", 4, "--period-ms", 4)
    assert "its own motion" in cli.refused("evaluate", *file, "--time-step", 4, "--drift-deg", 4)
    cli.ok("export", "f", "x.npz")
    np.testing.assert_allclose(np.load("x.npz")["history_3"], steps[:, 0])


@pytest.mark.parametrize("more", [{}, {"preset": "umi", "pool": 4}])
def test_a_recipe_trains_on_a_history(cli, more):
    moving = {"speed_kmh": 3, "age_ms": 5, "history": [4, 2], "period_ms": 5, "drift_deg": 5, "estimator": "ar"}
    Path("r.yaml").write_text(json.dumps(TINY | {"network": "sweep", "options": {}, **moving, **more}))
    hint = next(line for line in cli.ok("train", "r.yaml", "--out", "t").out.splitlines() if "mmhp evaluate" in line)
    cli.ok(*shlex.split(hint)[1:], "--draws", 64, "--out", "r")
    expected = card("t").results["test"]["network"]["sum_rate"]
    assert float(summary("r")[1]["sum_rate"]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--history 4 --period-ms 5", "add --speed-kmh"),
        ("--history 4 --speed-kmh 3", "add --period-ms"),
        ("--period-ms 4 --speed-kmh 3 --age-ms 1", "add --history"),
        ("--history 65 --period-ms 5 --speed-kmh 3", "limit of 64"),
        ("--history 4 --period-ms 0 --speed-kmh 3", "greater than 0"),
        ("--drift-deg 5", "add --age-ms"),
        ("--preset umi --distance-m 5 --speed-kmh 3 --age-ms 1", "3GPP's stay"),
    ],
)
def test_refusals(cli, flags, words):
    assert words in cli.refused("evaluate", *SMALL, *flags.split()) and not Path("runs").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (HISTORY | {"ages_ms": AGES[::-1]}, "must ascend"),
        (HISTORY | {"ages_ms": [5, 5, 10, 15]}, "must ascend"),
        (HISTORY | {"ages_ms": [-5, 0, 5, 10]}, "0 or more"),
        ({"history": EARLIER}, "4 sweeps, and ages_ms= has 0"),
        ({"ages_ms": AGES}, "0 sweeps"),
        (HISTORY | {"observed": H}, "leave out observed="),
        (HISTORY | {"history": EARLIER.transpose(1, 2)}, "must have the shape"),
        ({"history": H[:, None].expand(-1, 65, -1, -1, -1), "ages_ms": range(65)}, "limit of 64"),
    ],
)
def test_refusals_in_python(options, words):
    with pytest.raises(mmhp.InputError, match=words):
        mmhp.evaluate(H, "hungarian", **options)


def test_a_history_in_the_channels_place_shows_in_the_heading():
    result = mmhp.evaluate(EARLIER, "hungarian")
    for text in (repr(result), result._repr_html_()):
        assert "3 users with 4 antennas each" in text and "history=" in text
    assert "history=" not in repr(mmhp.evaluate(H, "hungarian"))
