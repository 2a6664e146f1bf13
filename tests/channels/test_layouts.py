"""Files as Sionna, QuaDRiGa, MATLAB, DeepMIMO and pandas write them. Any warning that is not expected fails."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.io
import torch
from support.common import summary

import mmhp
from mmhp.physics.rays import load_sionna

pytestmark = pytest.mark.filterwarnings("error::mmhp.MmhpWarning")
BAND = {"subcarriers": 8, "bandwidth_hz": 100e6}
FREQUENCIES = (np.arange(8) / 8 - 0.5) * 100e6
RANDOM = np.random.default_rng(0)
# [user, path, antenna], and [user, path]
GAINS = np.exp(1j * (RANDOM.uniform(-3, 3, (6, 3, 1)) * np.arange(16) + RANDOM.uniform(-3, 3, (6, 3, 1))))
GAINS *= np.array([1, 0.4, 0.2])[:, None]
DELAYS = RANDOM.uniform(0, 50e-9, (6, 3))


def response(frequencies=FREQUENCIES, delays=DELAYS):
    """[user, subcarrier, antenna]"""
    return np.einsum("upa,upk->uka", GAINS, np.exp(-2j * np.pi * delays[..., None] * frequencies))


def read(path, **options):
    """[user, subcarrier, antenna] of a pool, in the file's order."""
    view = mmhp.load_channels(path, **options)._view
    return view.read(np.arange(view.rows))[:, :, 0]


@pytest.mark.parametrize("name", ["umi", "uma"])
def test_sionnas_own_paths_give_sionnas_own_response(name):
    phy = load_sionna()
    phy.config.seed = 3
    models = phy.channel.tr38901
    station = models.AntennaArray(1, 8, "dual", "cross", "38.901", 28e9)
    user = models.Antenna("single", "V", "omni", 28e9)
    kind = {"umi": models.UMi, "uma": models.UMa}[name]
    model = kind(28e9, "low", user, station, "downlink", enable_pathloss=False, enable_shadow_fading=False)
    model.set_topology(*phy.channel.gen_single_sector_topology(3, 4, name))
    a, tau = model(1, 1.0)
    assert tau.max() >= 1
    found = mmhp.load_channels(a, layout="sionna-cir", delays=tau, polarizations=2, normalize="none", **BAND)
    expected = phy.channel.cir_to_ofdm_channel(torch.tensor(FREQUENCIES).float(), a, tau)[:, :, 0, 0, :, 0]
    torch.testing.assert_close(found.draw(), expected.permute(0, 3, 1, 2), rtol=1e-3, atol=1e-3)
    with pytest.raises(mmhp.InputError, match="over a second"):
        mmhp.load_channels(a, layout="sionna-cir", delays=tau * 1e9, **BAND)


def test_each_users_struct_has_its_own_delays(cli):
    cells = np.empty((1, 6), object)
    cells[0] = [{"coeff": gains.T[None], "delay": delays[:, None]} for gains, delays in zip(GAINS, DELAYS, strict=True)]
    scipy.io.savemat("c.mat", {"c": cells})
    options = {"variable": "c{:}.coeff", "axes": "rx-antenna,antenna,path,user", **BAND}
    np.testing.assert_allclose(read("c.mat", delays="c{:}.delay", **options), response())
    with pytest.warns(mmhp.MmhpWarning, match=r"one cell.*c\{:\}\.delay"):
        read("c.mat", delays="c{1}.delay", **options)
    hint = cli.ok("inspect", "c.mat").out.partition("runs along paths")[2]
    assert "c{:}.delay" in hint and "c{1}" not in hint


def test_each_users_file_has_its_own_delays(tmp_path):
    for user in range(6):
        scipy.io.savemat(tmp_path / f"ue{user}.mat", {"g": GAINS[user][None], "info": {"PathDelays": DELAYS[user]}})
    found = read(tmp_path, variable="g", delays="info.PathDelays", axes="time-step,path,antenna,user", **BAND)
    np.testing.assert_allclose(found, response())


def test_delays_may_change_with_the_time_step():
    gains = np.stack([GAINS, GAINS], -1)
    delays = np.stack([DELAYS, 2 * DELAYS], -1)
    found = read(gains, delays=delays, axes="user,path,antenna,time-step", time_step=1, **BAND)
    np.testing.assert_allclose(found, response(delays=2 * DELAYS))


@pytest.mark.parametrize(
    ("real", "imag"), [("re{}", "im{}"), ("h{}_real", "h{}_imag"), ("I{}", "Q{}"), ("h{}re", "h{}im")]
)
@pytest.mark.parametrize("interleaved", [True, False])
def test_columns_of_real_and_imaginary_parts_are_paired(tmp_path, real, imag, interleaved):
    h = response()[:, 0]
    columns = [(name.format(at), part[:, at]) for name, part in ((real, h.real), (imag, h.imag)) for at in range(16)]
    columns = [columns[at // 2 + 16 * (at % 2)] for at in range(32)] if interleaved else columns
    pandas.DataFrame(dict(columns) | {"snr_db": RANDOM.normal(size=6)}).to_csv(tmp_path / "h.csv")
    np.testing.assert_allclose(read(tmp_path / "h.csv", axes="user,antenna")[:, 0], h)


def test_real_columns_are_no_antennas_but_a_real_first_antenna_is(tmp_path):
    h = GAINS[:, 0] / GAINS[:, 0, :1]
    h[:, 0] = 1
    table = pandas.DataFrame({"x_m": RANDOM.normal(size=6)} | {f"ant{at}": h[:, at] for at in range(16)})
    table["snr_db"] = RANDOM.normal(size=6)
    table.to_csv(tmp_path / "h.csv", index=False)
    np.testing.assert_allclose(read(tmp_path / "h.csv", axes="user,antenna")[:, 0], h)
    assert "column 18" in " ".join(mmhp.load_channels(tmp_path / "h.csv", axes="user,antenna").notes)
    table.drop(columns="x_m").to_csv(tmp_path / "bare.csv", index=False, header=False)
    with pytest.warns(mmhp.MmhpWarning, match="add --antennas 16"):
        read(tmp_path / "bare.csv", axes="user,antenna")


@pytest.mark.parametrize("count", [61, 60])
def test_wrapped_taps_are_noticed_and_their_flag_gives_the_channel(count):
    taps = np.fft.ifft(response(np.fft.fftfreq(count) * 100e6, DELAYS - 10e-9), axis=1)
    options = {"axes": "user,tap,antenna", "subcarriers": 8}
    true = response(delays=DELAYS - 10e-9)
    with pytest.warns(mmhp.MmhpWarning, match="--wrapped-taps"):
        late = read(taps, **options)
    np.testing.assert_array_equal(late, read(taps, wrapped_taps=False, **options))
    errors = [np.linalg.norm(h - true) / np.linalg.norm(true) for h in (read(taps, wrapped_taps=True, **options), late)]
    assert errors[0] < 0.06 and errors[1] > 0.3
    read(np.roll(taps, 20, 1), **options)


def test_deepmimos_scenes_are_time_steps_and_so_a_history(cli):
    scenes = [response(delays=DELAYS + 1e-9 * step).swapaxes(1, 2)[:, None] for step in range(3)]
    dataset = np.empty((1, 3), object)
    Path("scenes").mkdir()
    for step, scene in enumerate(scenes):
        np.save(f"scenes/scene_{step}.npy", scene)
        users = np.empty((1, 6), object)
        stations = np.empty((1, 2), object)
        users[0] = [{"channel": channel} for channel in scene]
        stations[0] = [{"user": users}] * 2
        dataset[0, step] = stations
    scipy.io.savemat("scenes.mat", {"dataset": dataset})
    for at, path in enumerate(("scenes", "scenes.mat")):
        found = read(path, layout="deepmimo", time_step=1, base_station=at)
        np.testing.assert_allclose(found, scenes[1][:, 0].swapaxes(1, 2))
    alone = read("scenes.mat", variable="dataset{:}{1}.user{:}.channel", layout="deepmimo", base_station=1)
    np.testing.assert_allclose(alone, found)  # up to version 0.3, that was the way to pick a scene
    flags = "--layout deepmimo --time-step 2 --step-ms 5 --age-ms 5 --history 2 --period-ms 5 --estimator ar --users 3"
    cli.ok("evaluate", "--channels", "scenes", *flags.split(), "--draws", 4, "--schemes", "hungarian", "--out", "r")


def test_polarisations_come_on_an_axis_or_stacked(cli):
    h = mmhp.StandardChannel("umi", antennas=8, users=3, subcarriers=2, polarizations=2).draw(4)
    expected = mmhp.evaluate(h, ["hungarian"], codebook=mmhp.Codebook.dft(8, polarizations=2)).summary()[0].sum_rate
    np.save("stacked.npy", h.numpy())
    np.save("last.npy", h.unflatten(3, (2, 8)).mT.numpy())
    axes = "--axes draw,subcarrier,user,antenna"
    for name, flags in (("stacked", f"{axes} --polarizations 2"), ("last", f"{axes},polarization")):
        run = ["--channels", f"{name}.npy", *flags.split(), "--schemes", "hungarian", "--snr-db", 14]
        cli.ok("evaluate", *run, "--out", name)
        cli.ok("evaluate", "--config", f"{name}/settings.yaml", "--out", f"{name}-again")
        assert float(summary(f"{name}-again")[0]["sum_rate"]) == pytest.approx(expected, rel=1e-4)
    fewer = mmhp.load_channels("last.npy", axes=f"{axes[7:]},polarization", antennas=6, normalize="none").draw()
    torch.testing.assert_close(fewer, h.unflatten(3, (2, 8))[..., :6].flatten(3))
    with pytest.raises(mmhp.InputError, match="stacks 8 pairs"):
        mmhp.load_channels("stacked.npy", axes=axes[7:], polarizations=2, antennas=6)
    with pytest.raises(mmhp.InputError, match="8 along 'polarization'"):
        mmhp.load_channels("last.npy", axes="draw,subcarrier,user,polarization,antenna")
