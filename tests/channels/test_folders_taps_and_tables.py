"""Channels as researchers keep them: in folders, as taps, in labelled tables. None may give a wrong rate in silence."""

import shlex
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
import torch
from scipy import io
from support import files
from support.common import ROOT, small_channels, summary
from support.saved_channels import AXES, MAT, TOOLS, H, advice, cells, evaluated, hint, read, save

import mmhp

pytestmark = pytest.mark.filterwarnings("ignore:.*has exactly")
TABLE = H[0, 0]  # [user, antenna]
POOL = small_channels(1, 16, 12, 4)[0].numpy()  # [subcarrier, user, antenna]
POOL_AXES = "antenna,subcarrier,user"
RUN = ["--schemes", "hungarian", "--snr-db", 14, "--out", "r"]


def commands(cli, path):
    lines = cli.ok("inspect", path).out.splitlines()
    return [shlex.split(line)[2:] for line in lines if "mmhp evaluate" in line]


def deepmimo(version, member):
    users = cells((1, 12), lambda _, user: {"channel": member(user), "loc": np.ones((1, 3))})
    return save(version, Path("d.mat"), DeepMIMO_dataset=cells((1, 1), lambda *_: {"user": users}))


@MAT
def test_both_versions_of_deepmimo_are_offered(cli, version):
    path = deepmimo(version, lambda user: POOL[:, user].T)
    np.testing.assert_array_equal(evaluated(cli, *commands(cli, path)[0]), POOL[None])
    for more in ([], ["--rx-antenna", 0]):
        refusal = cli.refused("evaluate", "--channels", path, "--layout", "deepmimo", *more)
        assert f"--axes {POOL_AXES} if" in refusal and "--axes rx-antenna,antenna,user if" in refusal

    path.unlink()
    path = deepmimo(version, lambda user: POOL[:2, user])  # two antennas at the user, and one subcarrier
    np.testing.assert_array_equal(evaluated(cli, *commands(cli, path)[1]), POOL[None, :1])
    with pytest.warns(mmhp.MmhpWarning, match="two versions"):
        np.testing.assert_array_equal(read(path, layout="deepmimo", rx_antenna=1), POOL[None, 1:2])


def test_sionnas_taps_give_sionnas_response(cli):
    with torch.random.fork_rng():
        from sionna.phy.channel import cir_to_ofdm_channel, cir_to_time_channel, subcarrier_frequencies
    gains = torch.from_numpy(H.transpose(0, 2, 3, 1) * 0.5 ** np.arange(4)).to(torch.complex64)
    gains = gains[:, :, None, None, :, :, None]
    delays = torch.tensor([0, 1, 3, 4]).expand(5, 6, 1, 4) / 16e6  # on the taps' grid, so that the sinc is exact
    torch.save(cir_to_time_channel(16e6, gains, delays, 0, 9), "taps.pt")
    expected = cir_to_ofdm_channel(subcarrier_frequencies(16, 1e6), gains, delays)[:, :, 0, 0, :, 0].permute(0, 3, 1, 2)
    as_taps, as_response = commands(cli, "taps.pt")
    np.testing.assert_allclose(evaluated(cli, *as_taps), expected, atol=1e-5)
    assert "--layout" in as_response and "For taps" in cli.ok("evaluate", *as_response, *RUN, "--overwrite").err


@pytest.mark.parametrize("subcarriers", [2, 4, 7])
def test_taps_are_transformed_like_numpys_fft(tmp_path, subcarriers):
    taps = H.transpose(0, 2, 3, 1)
    wrapped = np.pad(taps, [(0, 0)] * 3 + [(0, -4 % subcarriers)]).reshape(5, 6, 16, -1, subcarriers).sum(3)
    expected = np.fft.fftshift(np.fft.fft(wrapped), -1).transpose(0, 3, 1, 2)
    np.testing.assert_allclose(read(taps, axes="draw,user,antenna,tap", subcarriers=subcarriers), expected)
    with pytest.raises(mmhp.InputError, match="add --subcarriers"):
        read(taps, axes="draw,user,antenna,tap")


@pytest.mark.parametrize("shape", [(4,), (1, 4), (4, 1), (4, 6)])
def test_paths_may_share_their_delays_and_come_in_two_parts(cli, shape):
    # [path, antenna, user]
    gains = H[0].transpose(0, 2, 1)
    delays = np.array([0, 30e-9, 70e-9, 120e-9])
    expected = np.einsum("pau,kp->kua", gains, np.exp(-2j * np.pi * np.outer(np.arange(-4, 4) * 2e6, delays)))[None]
    tau = np.repeat(delays[:, None], 6, 1) if shape == (4, 6) else delays.reshape(shape)
    np.savez("p.npz", a=gains[None], a_real=gains.real, a_imag=gains.imag, both=[gains.real, gains.imag], tau=tau)
    band = {"delays": "tau", "subcarriers": 8, "bandwidth_hz": 16e6}
    for given in (
        {"variable": "a", "axes": "time-step,path,antenna,user"},
        {"variable": "a", "axes": "path,antenna,user"},
        {"variable": "a_real", "imag": "a_imag", "axes": "path,antenna,user"},
        {"variable": "both", "axes": "complex,path,antenna,user"},
    ):
        np.testing.assert_allclose(read("p.npz", **given, **band), expected)
    in_memory = read(gains.real, imag=gains.imag, axes="path,antenna,user", **band | {"delays": tau})
    np.testing.assert_allclose(in_memory, expected)
    assert "--delays tau" in cli.ok("inspect", "p.npz").out


def test_only_what_is_missing_of_paths_is_asked_for(cli):
    np.savez("p.npz", a=H[0], tau=np.zeros(4), odd=np.zeros(5))
    given = ["evaluate", "--channels", "p.npz", "--axes", "path,user,antenna", "--subcarriers", 4]
    assert advice(cli.refused(*given, "--delays", "tau")) == ["--bandwidth-hz", "16MHz"]
    assert "4×6; got odd" in cli.refused(*given, "--delays", "odd", "--bandwidth-hz", 1e6)


@pytest.mark.parametrize("gain", [np.abs(TABLE[:, 0]), TABLE[:, 0]])
def test_a_table_of_rays_is_not_offered_as_a_channel(cli, gain):
    angles = np.random.default_rng(0).uniform(-1, 1, (3, 6))
    pandas.DataFrame({"gain": gain, "aod": angles[0], "aoa": angles[1], "delay": angles[2]}).to_csv("rays.csv")
    out = cli.ok("inspect", "rays.csv").out
    assert "from_paths" in out and "mmhp evaluate" not in out


FRAME = pandas.DataFrame(TABLE)
TABLES = {
    "plain": FRAME.to_csv,
    "no header": lambda: FRAME.to_csv(header=False),
    "no index": lambda: FRAME.to_csv(index=False),
    "a shuffled index": lambda: FRAME.set_axis([40, 2, 17, 3, 9, 11]).to_csv(sep="\t"),
    "positions as the index": lambda: FRAME.set_axis(np.arange(6) / 4).set_axis(np.arange(16) / 2, axis=1).to_csv(),
    "names": lambda: FRAME.set_axis([f"user {n}" for n in range(6)]).add_prefix("a").to_csv(sep=";", index_label="ue"),
    "two indices": lambda: FRAME.set_axis(
        pandas.MultiIndex.from_product([[5, 6], [0, 1, 2]], names=["d", "u"])
    ).to_csv(),
    "saved twice": lambda: FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "a last column of labels": lambda: FRAME.assign(kind="los").to_csv(index=False),
    "printed": lambda: FRAME.map(repr).to_string(),
}


@pytest.mark.parametrize("kind", TABLES)
def test_labels_are_left_out_and_the_run_says_so(tmp_path, kind):
    (tmp_path / "h.csv").write_text(TABLES[kind]())
    np.testing.assert_array_equal(read(tmp_path / "h.csv", axes="user,antenna"), H[:1, :1])
    assert "Left out" in " ".join(mmhp.load_channels(tmp_path / "h.csv", axes="user,antenna").notes)


def test_pandas_index_is_no_antenna_of_real_parts(cli):
    for name, part in (("h_real.csv", TABLE.real), ("h_imag.csv", TABLE.imag)):
        pandas.DataFrame(part).add_prefix("a").to_csv(name)
    flags = [*hint(cli, "h_real.csv")[:4], "--axes", "user,antenna"]
    np.testing.assert_array_equal(evaluated(cli, *flags), H[:1, :1])
    assert "column 1" in " ".join(cli.ok("evaluate", *flags, *RUN, "--overwrite", "--draws", 2).out.split())


def test_a_first_antenna_of_ones_and_whole_numbers_stay(tmp_path):
    steering = np.exp(1j * np.outer([0.3, 1, 2, 0.1], np.arange(8))) * np.array([1, 1, 0, 1])[:, None]
    for matrix in (steering, (100 * TABLE).round()):
        pandas.DataFrame(matrix).add_prefix("a").to_csv(tmp_path / "h.csv", index=False)
        np.testing.assert_array_equal(read(tmp_path / "h.csv", axes="user,antenna")[0, 0], matrix)


@pytest.mark.parametrize("separator", [" ", "\t", ","])
@pytest.mark.parametrize(
    "number",
    [
        lambda z: f"{z.real!r} {'-+'[z.imag > 0]} {abs(z.imag)!r}im",
        lambda z: f"{z.real:.17e} {'-+'[z.imag > 0]} {abs(z.imag):.17e}im".replace("e", "f"),
        lambda z: f"({z.real!r},{z.imag!r})",
        lambda z: f"({z.real:+.17E}, {z.imag:+.17E})",
    ],
    ids=["Julia", "Julia's Float32", "C++", "Fortran"],
)
def test_complex_numbers_of_other_languages(tmp_path, number, separator):
    (tmp_path / "h.txt").write_text("".join(separator.join(map(number, row)) + "\n" for row in TABLE.tolist()))
    np.testing.assert_array_equal(read(tmp_path / "h.txt", axes="user,antenna"), H[:1, :1])


WRITERS = {
    "npy": lambda path, user: np.save(path, POOL[:, user].T),
    "mat": lambda path, user: io.savemat(path, {"H": POOL[:, user].T, "loc": np.ones(3)}),
    "npz": lambda path, user: np.savez(path, **{f"h{user}": POOL[:, user].T}),
    "csv": lambda path, user: np.savetxt(path, POOL[:, user].T, delimiter=","),
}


def write_folder(suffix, folder="users [28 GHz]"):
    Path(folder).mkdir()
    for user in range(12):
        WRITERS[suffix](Path(folder, f"user_{user + 1}.{suffix}"), user)
    for other in ("README.md", ".hidden.npy"):
        Path(folder, other).write_text("notes")
    return folder


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_folder_or_a_pattern_is_stacked_in_natural_order(cli, monkeypatch, suffix):
    folder = write_folder(suffix)
    for source in (folder, f"{folder}/user_*.{suffix}"):
        np.testing.assert_array_equal(evaluated(cli, "--channels", source, "--axes", POOL_AXES), POOL[None])
    assert hint(cli, folder)[-1].startswith("antenna,")
    for name in ("source._HELD_ELEMENTS", "view._BLOCK_ELEMENTS", "stack._COPIED_ELEMENTS"):
        monkeypatch.setattr(f"mmhp.channels.{name}", 100)
    np.testing.assert_array_equal(read(folder, axes=POOL_AXES), POOL[None])
    np.testing.assert_array_equal(read(folder, axes="antenna,user,draw")[:, 0], POOL.swapaxes(0, 1))


def test_a_first_user_without_paths_may_be_stored_as_real_zeros(cli):
    folder = write_folder("mat")
    io.savemat(Path(folder, "user_1.mat"), {"H": np.zeros((16, 4)), "loc": np.ones(3)})
    np.testing.assert_array_equal(read(folder, axes=POOL_AXES)[0], POOL * (np.arange(12) > 0)[:, None])


def test_an_odd_file_is_named(cli):
    folder = write_folder("npy", "users")
    given = ["evaluate", "--channels", folder, "--axes", POOL_AXES]
    np.save("users/user_7.npy", POOL[:3, 6].T)
    assert "user_7.npy holds array (16×3" in cli.refused(*given)
    io.savemat("users/positions.mat", {"x": 1})
    assert "users/*.npy'" in cli.refused(*given)
    assert "quotes" in cli.refused("evaluate", "--channels", *Path(folder).glob("user_1*"))
    assert "no file" in cli.refused("evaluate", "--channels", "users/*.h5")


def test_parts_in_one_folder_are_not_taken_for_more_users(cli):
    Path("parts").mkdir()
    for user in range(12):
        np.save(f"parts/{user}_real.npy", POOL[:, user].T.real)
        np.save(f"parts/{user}_imag.npy", POOL[:, user].T.imag)
    refusal = cli.refused("evaluate", "--channels", "parts", "--axes", POOL_AXES)
    np.testing.assert_array_equal(evaluated(cli, *advice(refusal), "--axes", POOL_AXES), POOL[None])


def test_a_changed_folder_is_noticed_and_a_settings_file_finds_its_pattern(cli):
    Path("study").mkdir()
    write_folder("npy", "study/users")
    Path("study/s.yaml").write_text(f"channels: users/*.npy\naxes: {POOL_AXES}\nusers: 3\ndraws: 4\n")
    cli.ok("evaluate", "--config", "study/s.yaml", *RUN)
    cli.ok("evaluate", "--out", "r", "--add", "somp")
    np.save("study/users/user_9.npy", POOL[:, 8].T.conj())
    assert "has changed" in cli.refused("evaluate", "--out", "r", "--add", "two-stage")


def test_each_cell_of_a_large_struct_is_read_once(cli, monkeypatch):
    path = deepmimo("7.3", lambda user: POOL[:, user].T[None])
    expected = mmhp.load_channels(path, layout="deepmimo").draw(9, users=3)
    for name in ("source._HELD_ELEMENTS", "view._BLOCK_ELEMENTS", "stack._COPIED_ELEMENTS"):
        monkeypatch.setattr(f"mmhp.channels.{name}", 100)
    source = mmhp.load_channels(path, layout="deepmimo")
    monkeypatch.delattr(h5py.Dataset, "__getitem__")
    torch.testing.assert_close(source.draw(9, users=3), expected)


def test_arrays_after_the_first_are_not_lost(cli):
    for name, second in (("both.npy", H[3:]), ("labelled.npy", np.arange(3))):
        with Path(name).open("wb") as file:
            np.save(file, H[:3])
            np.save(file, second)
    assert "one after another" in cli.refused("evaluate", "--channels", "both.npy", "--axes", AXES)
    np.testing.assert_array_equal(read("both.npy", axes=AXES, variable="joined"), H)
    np.testing.assert_array_equal(read("labelled.npy", axes=AXES), H[:3])
    assert "2 arrays" in " ".join(mmhp.load_channels("labelled.npy", axes=AXES).notes)


def test_null_subcarriers_are_said_and_can_be_left_out(cli):
    kept = [1, 2, 4, 5]
    guarded = np.zeros((5, 7, 6, 16), complex)
    guarded[:, kept] = H
    np.save("guards.npy", guarded)
    given = ["evaluate", "--channels", "guards.npy", "--axes", AXES, *RUN, "--overwrite"]
    assert not cli.ok(*given, *advice(cli.ok(*given).err.splitlines()[0])).err.startswith("Warning")
    expected = mmhp.evaluate(H / np.sqrt(np.mean(abs(H) ** 2)), "hungarian").summary()[0].sum_rate
    assert float(summary("r")[0]["sum_rate"]) == pytest.approx(expected, rel=1e-5)
    np.testing.assert_array_equal(read(guarded, axes=AXES, skip_null_subcarriers=True, subcarriers=3), H[:, :3])

    Path("spy.py").write_text(
        "import mmhp\nclass Spy(mmhp.Scheme):\n    def select(self, seen):\n"
        "        print(seen.band.offsets_hz(seen.subcarriers, seen.device).round().tolist())\n"
        "        return seen.assign(seen.scores)\n"
    )
    band = ["--carrier-hz", 28e9, "--bandwidth-hz", 7e6, "--skip-null-subcarriers", "--schemes", "spy.py:Spy"]
    assert str([1e6 * (k - 3) for k in kept]) in cli.ok(*given, *band).out


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda h: h / (4 * abs(h).max()) + 0.5 + 0.5j, "constant offset"),
        (np.fft.fft, "beamspace"),
        (lambda h: abs(np.fft.fft(h)) ** 2, "beam powers"),
        (lambda h: 20 * np.log10(abs(np.fft.fft(h)) * 1e-4), "beam powers"),
        (np.real, "--imag"),
    ],
)
@pytest.mark.parametrize("antennas", [8, 64])
def test_data_that_are_no_channel_get_one_warning(spoil, words, antennas):
    with pytest.warns(mmhp.MmhpWarning, match=words) as caught:
        mmhp.load_channels(spoil(small_channels(5, antennas, 6, 4).numpy()), axes=AXES)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error::mmhp.MmhpWarning")
def test_sound_channels_get_no_warning():
    for antennas, users, draws, subcarriers in ((8, 2, 2, 1), (8, 4, 1, 2), (16, 1, 4, 1), (64, 8, 20, 8)):
        sizes = {"antennas": antennas, "users": users, "subcarriers": subcarriers}
        models = [mmhp.GeometricChannel.preset(name, **sizes) for name in ("paper", "rayleigh")]
        models += [mmhp.StandardChannel(name, **sizes) for name in ("umi", "cdl-d")]
        for model in [*models, mmhp.GeometricChannel(**sizes, paths=1)]:
            mmhp.load_channels(model.draw(draws), axes=AXES, normalize="user")
    mmhp.load_channels(ROOT / "examples" / "munich_28ghz_subset.npy", layout="sionna-rt")
    for name, layout in (("sionna_rt.npy", "sionna-rt"), ("deepmimo.npy", "deepmimo")):
        mmhp.load_channels(TOOLS / name, layout=layout, normalize="user")


def test_an_array_in_memory_takes_the_options_of_a_file(tmp_path):
    whole = files.random_array(9, 2, 8, 3)
    np.save(tmp_path / "h.npy", whole)
    options = {"layout": "deepmimo", "rx_antenna": 1, "antennas": 6, "conjugate": True, "split": "training"}
    expected = mmhp.load_channels(tmp_path / "h.npy", **options).draw(4, users=2)
    for given in (whole, torch.from_numpy(whole).requires_grad_(), whole.tolist()):
        with warnings.catch_warnings(action="error"):
            torch.testing.assert_close(mmhp.load_channels(given, **options).draw(4, users=2), expected)
    np.testing.assert_array_equal(whole, files.random_array(9, 2, 8, 3))
    for bad in (None, [[1, 2], [3]], {"h": whole}):
        with pytest.raises(mmhp.InputError, match="neither a path nor an array"):
            mmhp.load_channels(bad, axes="user,antenna")
