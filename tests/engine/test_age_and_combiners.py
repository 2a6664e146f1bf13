"""Schemes that see an older channel, and users with several antennas."""

import numpy as np
import pytest
import torch
from scipy.special import j0
from support import literal
from support.common import SMALL, scheme, small_channels, summary
from support.conditions import EVERY, OPTIONS, several
from support.outputs import figures

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore::mmhp.MmhpWarning")


@pytest.mark.parametrize("carrier_hz", [None, 60e9])
def test_the_geometric_channels_correlation_over_time_is_a_bessel_function(carrier_hz):
    model = mmhp.GeometricChannel(2, 16, 2, speed_kmh=3, carrier_hz=carrier_hz)
    now = model.draw(1500)
    assert torch.equal(now, mmhp.GeometricChannel(2, 16, 2).draw(1500))
    for age_ms in (1, 3, 5, 8):
        found = (model.draw(1500, age_ms=age_ms) * now.conj()).mean() / now.abs().square().mean()
        assert complex(found) == pytest.approx(
            j0(2 * np.pi * (3 / 3.6) * (carrier_hz or 28e9) / 3e8 * age_ms / 1000), abs=0.02
        )


@pytest.mark.parametrize(
    "more", [{}, {"noisy_sweep": True}, {"combiner": "eigen"}, {"combiner": "best-pair", "noisy_sweep": True}]
)
def test_a_choice_depends_on_the_present_channel_in_no_way(more):
    old, *presents = (several(2, 2 if "combiner" in more else None, seed) for seed in range(3))
    names = [*EVERY, "greedy(bits=2)"]
    one, other = (mmhp.evaluate(h, names, [0, 14], observed=old, **OPTIONS, **more) for h in presents)
    fresh = mmhp.evaluate(old, names, [0, 14], **OPTIONS, **more)
    for kind in ("beams", "analog", "delays", "combiners"):
        torch.testing.assert_close(
            [getattr(one, kind), getattr(other, kind)], [getattr(fresh, kind)] * 2, rtol=0, atol=0
        )
    assert all(not torch.allclose(one.sum_rate[name], other.sum_rate[name]) for name in names)


@pytest.mark.parametrize("backend", ["kernels", "torch"])
@pytest.mark.parametrize("stage", ["mmse-whitened", "zf-waterfilling", "wmmse"])
def test_the_digital_stage_is_built_from_its_own_channel_and_rated_on_the_present_one(stage, backend):
    now, old, piloted = (small_channels(2, seed=seed) for seed in range(3))
    names = ["hungarian", "interpolated", "hungarian(bits=2)"]
    options = {"precoder": stage, "backend": backend, "keep_precoders": True}
    for known, given in ((now, None), (piloted, piloted)):
        result = mmhp.evaluate(now, names, [0, 9], observed=old, pilot_channel=given, **options)
        for name in names:
            analog = result.analog[name][1, 1].numpy()
            h = now[1].numpy()
            sent = [literal.staged(row, analog, literal.factor(h, 9), stage) for row in known[1].numpy()]
            np.testing.assert_allclose(result.user_rate[name][1, 1], literal.rates_of(h, sent, 9), rtol=1e-6, atol=1e-9)


def test_old_pilots_have_their_noise_too():
    now = small_channels()
    old = small_channels(seed=1)
    known = []

    def design(self, effective):
        known.append(effective.channel)
        return mmhp.link.mmse_precoder(effective.channel, effective.s)

    own = scheme(lambda seen: seen.assign(seen.scores, 4), design_digital=design)
    result = mmhp.evaluate(now, ["hungarian", own], [0, 14], observed=old, pilot_channel=old, pilots=2)
    with_old_pilots = known[-2:]
    mmhp.evaluate(old, own, [0, 14], pilots=2)
    torch.testing.assert_close(with_old_pilots, known[-2:])
    torch.testing.assert_close(result.user_rate["Mine"], result.user_rate["hungarian"])


def test_who_is_marked():
    now = small_channels()
    old = small_channels(seed=1)
    names = ["hungarian", "somp", "fully-digital", "capacity"]

    def marks(**given):
        return [info.advantage.partition(",")[0] for info in mmhp.evaluate(now, names, **given).info.values()]

    handicap = "only the old or estimated channel in its digital part"
    assert marks(observed=old) == ["", handicap, "the present channel", "the true channel"]
    assert marks(observed=old, pilot_channel=old) == ["", handicap, "", "the true channel"]
    assert marks(pilot_channel=old) == ["", "the exact channel", "", "the true channel"]


@pytest.mark.parametrize("preset", ["paper", "umi"])
def test_ages_are_swept_on_paired_draws(cli_with_figures, preset):
    flags = ["evaluate", *SMALL, "--preset", preset, "--user-antennas", 2, "--schemes", "hungarian,phased-zf"]
    cli_with_figures.ok(*flags, "--speed-kmh", 30, "--age-ms", "0,5", "--pilot-age-ms", "0,0.2", "--out", "r")
    run = mmhp.load_run("r")
    sizes = {"antennas": 16, "users": 4, "subcarriers": 2, "user_antennas": 2, "speed_kmh": 30}
    model = mmhp.GeometricChannel(**sizes) if preset == "paper" else mmhp.StandardChannel(preset, **sizes)
    for age, pilot_age in ((0, 0), (5, 0), (5, 0.2)):
        older = {"observed": model.draw(10, age_ms=age), "pilot_channel": model.draw(10, age_ms=pilot_age)}
        expected = mmhp.evaluate(model.draw(10), ["hungarian", "phased-zf"], **older)
        found = run.result(age_ms=age, pilot_age_ms=pilot_age)
        torch.testing.assert_close(
            (found.sum_rate, found.combiners), (expected.sum_rate, expected.combiners), rtol=1e-4, atol=1e-5
        )
    assert {"gain_vs_age_ms", "gain_vs_pilot_age_ms", "beam_conflict"} <= figures("r")
    cli_with_figures.ok("export", "r", "x.npz", "--at", "age_ms=5,pilot_age_ms=0")
    assert np.array_equal(np.load("x.npz")["observed"], model.draw(10, age_ms=5))


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("streamed", [False, True])
def test_a_file_with_a_time_axis_and_a_users_antennas(cli, monkeypatch, pool, streamed):
    if streamed:
        monkeypatch.setattr("mmhp.channels.source._HELD_ELEMENTS", 1)
    model = mmhp.GeometricChannel(16, 3, 2, user_antennas=4, speed_kmh=3)
    times = torch.stack([model.draw(1 if pool else 5, age_ms=age) for age in (6, 4, 2, 0)])
    np.save("h.npy", 1e-4 * times.permute(5, 1, 0, 4, 3, 2).squeeze(1))
    axes = f"antenna,{'draw,' * (not pool)}time-step,rx-antenna,user,subcarrier"
    common = {
        "channels": "h.npy",
        "axes": axes,
        "time_step": 3,
        "snr_db": 14,
        "schemes": "hungarian",
        "draws": times.shape[1],
    }
    for given, kept in (({"combiner": "eigen"}, 4), ({"user_antennas": 2, "combiner": "eigen"}, 2)):
        some = times[..., :kept, :] / times[3, ..., :kept, :].abs().square().mean().sqrt()
        expected = mmhp.evaluate(some[3], "hungarian", observed=some[1], pilot_channel=some[2], combiner="eigen")
        run = mmhp.sweep(**common, **given, step_ms=2, age_ms=4, pilot_age_ms=2)
        torch.testing.assert_close(run.result().sum_rate, expected.sum_rate, rtol=1e-4, atol=0)
        assert mmhp.sweep(config=run.folder / "settings.yaml").descriptions == run.descriptions
    for changes, words in (
        ({}, "or --user-antennas 4"),
        ({"user_antennas": 5}, "lower --user-antennas"),
        ({"user_antennas": 2, "rx_antenna": 0}, "give one of them"),
        ({"rx_antenna": 0, "age_ms": 3, "step_ms": 2}, "multiple of --step-ms"),
        ({"rx_antenna": 0, "age_ms": 8, "step_ms": 2}, "lower the age"),
        ({"rx_antenna": 0, "age_ms": 2}, "add --step-ms"),
        ({"rx_antenna": 0, "age_ms": 2, "speed_kmh": 3}, "give --step-ms"),
    ):
        with pytest.raises(mmhp.InputError, match=words):
            mmhp.sweep(**common, **changes)


def literal_combiner(h, kind, user_book):
    """Of one user's [subcarrier, user_antenna, antenna]."""
    if kind == "eigen":
        top = np.linalg.eigh(sum(one @ one.conj().T for one in h))[1][:, -1]
        return np.exp(1j * np.angle(top)) / np.sqrt(len(top))
    powers = sum(np.abs(user_book.conj().T @ one @ literal.codebook(16)) ** 2 for one in h)
    return user_book[:, np.unravel_index(powers.argmax(), powers.shape)[0]]


@pytest.mark.parametrize("kind", ["best-pair", "eigen"])
@pytest.mark.parametrize("panel", [None, (2, 3)])
def test_combiners_equal_their_definitions_and_schemes_run_behind_them(kind, panel):
    h = several(2, panel or 4)
    book = literal.codebook(4) if panel is None else np.kron(literal.codebook(3), literal.codebook(2))
    w = np.array([[literal_combiner(draw[:, user], kind, book) for user in range(3)] for draw in h.numpy()])
    names = [name for name in EVERY if name != "hybrid-bd"]  # It chooses combiners of its own.
    result = mmhp.evaluate(h, names, combiner=kind, user_array=panel, **OPTIONS)
    found = result.combiners["hungarian"][0].numpy()
    np.testing.assert_allclose(np.abs((found.conj() * w).sum(-1)), 1)
    behind = mmhp.evaluate(np.einsum("dur,dkurn->dkun", found.conj(), h.numpy()), names, **OPTIONS)
    torch.testing.assert_close(result.sum_rate, behind.sum_rate, rtol=1e-5, atol=0)


def test_the_closed_form_for_one_path():
    model = mmhp.GeometricChannel(32, 3, 2, paths=1, taps=1, path_loss=1, user_antennas=4)
    gain, _, angle = (part[..., 0].numpy() for part in model.draw_paths(5))
    found = mmhp.evaluate(model.draw(5, dtype=torch.complex128), "phased-zf", 3, combiner="eigen").user_rate[
        "phased-zf"
    ][0]
    steering = np.exp(1j * np.pi * np.arange(32)[:, None] * np.sin(angle)[:, None]) / np.sqrt(32)
    inverse = np.linalg.inv(steering.conj().swapaxes(1, 2) @ steering).diagonal(axis1=1, axis2=2).real
    np.testing.assert_allclose(found, np.log2(1 + 10**0.3 / 2 * 32 * 4 * np.abs(gain) ** 2 / inverse), rtol=1e-7)


def test_a_noisy_sweep_decides_the_combiner_and_is_the_schemes_sweep_too():
    h = several(40)
    heard = []
    listener = scheme(lambda seen: heard.append(seen.mean_powers) or seen.assign(seen.scores))
    noisy = mmhp.evaluate(h, listener, [60, -25], noisy_sweep=True, batch_size=40).combiners["Mine"]
    exact = mmhp.evaluate(h, "hungarian").combiners["hungarian"][0]
    assert torch.equal(noisy[0], exact) and (noisy[1] != exact).any(-1).float().mean() > 0.4
    torch.testing.assert_close(
        mmhp.evaluate(h, listener, -25, noisy_sweep=True, batch_size=7).combiners["Mine"][0], noisy[1]
    )
    # The best of four rows of noise has a higher peak than a row of its own would.
    mmhp.evaluate(h[:, :, :, :1], listener, -25, noisy_sweep=True)
    assert heard[1].amax(-1).mean() > 1.15 * heard[-1].amax(-1).mean()


@pytest.mark.parametrize("preset", ["paper", "rayleigh"])
def test_one_antenna_is_todays_user(cli, preset):
    given = {"antennas": 16, "users": 3, "draws": 60, "snr_db": [0, 14], "noisy_sweep": True, "preset": preset}
    run = mmhp.sweep(**given, user_antennas=[1, 4])
    torch.testing.assert_close(run.result(user_antennas=1).sum_rate, mmhp.sweep(**given).result().sum_rate)
    assert (
        run.result(user_antennas=4).sum_rate["hungarian"][1].mean()
        > run.result(user_antennas=1).sum_rate["hungarian"][1].mean()
    )


def test_the_combiners_sweep_counts_among_the_beams_sent(cli):
    flags = ["--schemes", "hungarian,probe-matched,greedy", "--probes", 8, "--coherence-symbols", 100, "--out", "r"]
    assert "fully-digital and capacity" in " ".join(
        cli.ok("evaluate", *SMALL, "--user-array", "2x2", *flags).out.split()
    )
    assert [row["transmissions"] for row in summary("r")] == ["64", "72", ""]
    assert [row.net_sum_rate / row.sum_rate for row in mmhp.load_run("r").summary] == pytest.approx([0.36, 0.28, 0.36])


def test_rates_keep_their_gradient_and_results_their_combiners(tmp_path):
    h = several(1, 2)[..., :4].requires_grad_()
    old = several(1, 2, seed=1)[..., :4]
    assert torch.autograd.gradcheck(
        lambda h: mmhp.evaluate(h, "hungarian", observed=old, pilot_channel=old).sum_rate["hungarian"],
        h,
        fast_mode=True,
    )
    result = mmhp.evaluate(old)
    result.save(tmp_path / "r.mat")
    torch.testing.assert_close(mmhp.load_result(tmp_path / "r.mat").combiners, result.combiners)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--age-ms 5", "add --speed-kmh"),
        ("--preset umi --pilot-age-ms 5", "add --speed-kmh"),
        ("--speed-kmh 3", "add --age-ms"),
        ("--speed-kmh 3 --age-ms -1", "age_ms"),
        ("--preset rayleigh --speed-kmh 3 --age-ms 1", "no paths"),
        ("--speed-kmh 3 --age-ms 1 --step-ms 1", "needs a channel file"),
        ("--combiner eigen", "add --user-antennas"),
        ("--user-antennas 2 --combiner best", "'best-pair'"),
        ("--user-antennas 4 --user-array 2x2", "give one of them"),
        ("--user-antennas 100000", "beyond the limit"),
    ],
)
def test_settings_that_mean_nothing_together(cli, flags, words):
    assert words in cli.refused("evaluate", *flags.split())


def test_tensors_that_do_not_fit():
    h = small_channels()
    spoiled = several()
    spoiled[1, 0, 2, 3, 5] = torch.nan
    for channel, options, words in (
        (h, {"observed": h[:3]}, "the channel's shape"),
        (h, {"observed": h * torch.nan}, "NaN"),
        (h, {"combiner": "eigen"}, "add that axis"),
        (several(), {"user_array": (2, 3)}, "4 antennas"),
        (spoiled, {"combiner": "eigen"}, "draw 1, subcarrier 0, user 2, antenna 5"),
    ):
        with pytest.raises(mmhp.InputError, match=words):
            mmhp.evaluate(channel, **options)
    with pytest.raises(mmhp.InputError, match="speed_kmh"):
        mmhp.GeometricChannel().draw(1, age_ms=5)
