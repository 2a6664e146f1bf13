"""Files as tools really write them. Each hint and each piece of advice is followed, and must give the right values."""

import gzip
import re
import shutil
import struct
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from scipy import io, sparse
from support import files
from support.common import ROOT, SMALL, summary
from support.saved_channels import AXES, MAT, TOOLS, H, advice, cells, evaluated, hint, read, save

import mmhp

CELL_AXES = "antenna,subcarrier,user,draw"
needs_octave = pytest.mark.skipif(shutil.which("octave-cli") is None, reason="Octave is not installed")
pytestmark = pytest.mark.filterwarnings("ignore:.*has exactly")


@MAT
def test_cells_keep_their_shape_at_any_depth(tmp_path, version):
    matrix = cells((6, 5), lambda user, draw: H[draw, :, user].T)
    nested = cells((1, 5), lambda _, draw: cells((6, 1), lambda user, _: H[draw, :, user].T))
    path = save(version, tmp_path / "w.mat", M=matrix, N=nested)
    np.testing.assert_array_equal(read(path, variable="M{:}", axes=CELL_AXES), H)
    np.testing.assert_array_equal(read(path, variable="N{:}{:}", axes=CELL_AXES), H)
    np.testing.assert_array_equal(read(path, variable="N{2}{:}", axes="antenna,subcarrier,user"), H[1:2])
    flat = read(path, variable="M{:}", axes="antenna,subcarrier,user")
    np.testing.assert_array_equal(flat[0], H.transpose(1, 0, 2, 3).reshape(4, 30, 16))
    with pytest.raises(mmhp.InputError, match="cannot be told"):
        read(path, variable="N{2}{:}", axes="antenna,user,subcarrier,draw")


@MAT
def test_struct_arrays_keep_their_shape(tmp_path, version):
    array = np.empty((6, 5), [("h", object), ("name", object)])
    array["h"] = cells((6, 5), lambda user, draw: H[draw, :, user].T)
    array["name"] = cells((6, 5), lambda *_: "text")
    np.testing.assert_array_equal(read(save(version, tmp_path / "w.mat", s=array), axes=CELL_AXES), H)


@MAT
def test_an_empty_cell_is_a_zero_user_and_an_odd_one_is_named(cli, version):
    row = cells((1, 6), lambda _, user: H[0, :, user].T)
    row[0, 2] = np.zeros((0, 0))
    expected = H[:1] * (np.arange(6) != 2)[:, None]
    np.testing.assert_array_equal(read(save(version, Path("a.mat"), H=row), axes="antenna,subcarrier,user"), expected)
    assert "1 all-zero users" in " ".join(mmhp.load_channels("a.mat", axes="antenna,subcarrier,user").notes)
    for name, odd in (("b.mat", "text"), ("c.mat", H[0, 0])):
        row[0, 2] = odd
        flags = [
            "--channels",
            save(version, Path(name), H=row),
            "--variable",
            "H{:}",
            "--axes",
            "antenna,subcarrier,user",
        ]
        assert "its cells differ" in cli.refused("evaluate", *flags)


def opaque(name, kind):
    """A MATLAB object such as a string, as a MAT file's element."""

    def element(code, data):
        return struct.pack("<2I", code, len(data)) + data + b"\0" * (-len(data) % 8)

    flags = element(6, struct.pack("<2I", 17, 0))
    texts = (element(1, text.encode()) for text in (name, "MCOS", kind))
    inner = element(6, struct.pack("<2I", 13, 0)) + element(5, struct.pack("<2i", 6, 1)) + element(1, b"")
    return element(
        14, flags + b"".join(texts) + element(14, inner + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)))
    )


def test_objects_do_no_harm_and_are_listed(cli):
    io.savemat("w.mat", {"H": H, "note": "text"})
    io.savemat("none.mat", {})
    for name in ("w.mat", "none.mat"):
        Path(name).write_bytes(Path(name).read_bytes() + opaque("scene", "string") + opaque("made", "datetime"))
    np.testing.assert_array_equal(read("w.mat", axes=AXES), H)
    out = cli.ok("inspect", "w.mat").out
    assert all(
        words in out for words in ("scene: it is a MATLAB string", "made: it is a MATLAB datetime", "note: it is text")
    )
    assert "sound" in cli.ok("inspect", "none.mat").out
    assert "is sound, but has no channel" in cli.refused("evaluate", "--channels", "none.mat", "--axes", AXES)
    assert "a MATLAB string" in cli.refused("evaluate", "--channels", "w.mat", "--variable", "scene", "--axes", AXES)


def test_sparse_and_version_4(tmp_path):
    io.savemat(tmp_path / "s.mat", {"H": sparse.csc_array(H[0, 0]), "snr": [1, 2]})
    io.savemat(tmp_path / "4.mat", {"H": H[0, 0], "note": "text"}, format="4")
    for name in ("s.mat", "4.mat"):
        np.testing.assert_array_equal(read(tmp_path / name, axes="user,antenna"), H[:1, :1])


@pytest.mark.parametrize(
    ("number", "separator", "heading", "encoding"),
    [
        (lambda z: f"{z.real!r}{z.imag:+}i", ",", "", "utf-8"),
        (lambda z: f"{z.real!r}{z.imag:+}i".replace(".", ","), ";", "sep=;\n", "utf-8-sig"),
        (lambda z: f" ({z.real:.17e}+{z.imag:.17e}j)", " ", "# from NumPy\n", "utf-8"),
        (lambda z: f"{z.real!r} {'-+'[z.imag > 0]} {abs(z.imag)!r}i", "   ", "H =\n\n", "utf-8"),
        (lambda z: f'"{z}"', "\t", "\t".join(f"H{n}" for n in range(16)) + "\n", "utf-16"),
        (str, ",", ",".join(map(str, range(16))) + "\n", "utf-8"),
    ],
)
def test_text(tmp_path, number, separator, heading, encoding):
    text = heading + "".join(separator.join(map(number, row)) + "\r\n" for row in H[0, 0].tolist())
    (tmp_path / "h.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read(tmp_path / "h.csv", axes="user,antenna"), H[:1, :1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1+2i,3\n4,x\n", "line 2, column 2"),
        ("1+2i,3\n4i,5,6\n", "line 2 has 3 values"),
        ("1.5,2\n3,(0.5)\n", "negative number"),
    ],
)
def test_faulty_text(cli, text, words):
    Path("h.csv").write_text(text)
    assert words in cli.refused("evaluate", "--channels", "h.csv", "--axes", "user,antenna")


def octave(code):
    done = subprocess.run(
        ["octave-cli", "--norc", "--quiet", "--eval", code], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr


@needs_octave
def test_everything_that_octave_writes(cli):
    io.savemat("in.mat", {"H": H.transpose(3, 1, 2, 0)})
    octave("""
        load in.mat; M = squeeze(H(:, 1, :, 1)).'; SP = sparse(M); note = sprintf('a\\n# name: b\\n# type: matrix\\n');
        for u = 1:6, for d = 1:5, C{u, d} = H(:, :, u, d); s(u, d).h = H(:, :, u, d); end, end
        t.deep.cells = {'text', [], H}; flag = true; range = 1:3; clear u d
        save text.mat; save -hdf5 hdf5.mat; save -v7 v7.mat; save -v6 v6.mat; save -v4 v4.mat M; csvwrite('m.csv', M)
        f = @(x) x + range; save handle.mat f H
    """)
    for name in ("text.mat", "hdf5.mat", "v7.mat", "v6.mat"):
        for variable in ("H", "C{:}", "s(:).h", "t.deep.cells{3}"):
            np.testing.assert_allclose(read(name, variable=variable, axes=CELL_AXES), H, err_msg=f"{name} {variable}")
        for variable in ("M", "SP"):
            np.testing.assert_allclose(read(name, variable=variable, axes="user,antenna"), H[:1, :1])
        assert "note: it is text" in cli.ok("inspect", name).out
    for name in ("v4.mat", "m.csv"):
        np.testing.assert_allclose(read(name, axes="user,antenna"), H[:1, :1])
    np.testing.assert_allclose(read("handle.mat", axes=CELL_AXES), H)


@needs_octave
def test_the_docs_quadriga_recipe(cli):
    """Two base stations and one receive antenna. Structs with a function stand in for QuaDRiGa's channel objects."""
    [recipe] = re.findall(
        r"```matlab\n(% QuaDRiGa.*?)```", (ROOT / "docs" / "channel-files.md").read_text("utf-8"), re.DOTALL
    )
    io.savemat("in.mat", {"G": H.transpose(3, 1, 2, 0)})
    octave(
        "load in.mat; for u = 1:6, for b = 1:2, c(u, b).fr = @(w, k) reshape(G(:, :, u, b), 1, 16, 4); end, "
        f"end\n{recipe}"
    )
    np.testing.assert_array_equal(read("h.mat", layout="quadriga"), H[:1])


@needs_octave
def test_the_round_trip_through_octave(cli):
    shutil.copytree(ROOT / "examples", "examples")
    cli.ok("evaluate", *SMALL, "--schemes", "two-stage", "--out", "r")
    cli.ok("export", "r", "draws.mat")
    octave("source examples/my_beams.m")
    cli.ok("evaluate", "--out", "r", "--add", "mine=beams.mat(index_base=1),examples/my_selector.py:StrongestFirst")
    beams = mmhp.load_run("r").result().beams
    assert torch.equal(beams["mine"], beams["strongest-first"])


@pytest.mark.parametrize(
    ("real", "imag"), [("H_real", "H_imag"), ("Hr", "Hi"), ("re", "im"), ("realH", "imagH"), ("H_I", "H_Q")]
)
def test_real_and_imaginary_parts_are_suggested_together(cli, real, imag):
    np.savez("pair.npz", **{real: H.real, imag: H.imag})
    np.save(real, H.real)
    np.save(imag, H.imag)
    for name in ("pair.npz", f"{real}.npy", f"{imag}.npy"):
        flags = hint(cli, name)
        np.testing.assert_array_equal(evaluated(cli, *flags[: flags.index("--axes")], "--axes", AXES), H)
    given = ["--channels", "pair.npz", "--axes", AXES]
    np.testing.assert_array_equal(evaluated(cli, *given, *advice(cli.refused("evaluate", *given))), H)


@pytest.fixture(scope="module")
def sionna():
    """Path coefficients, delays and the frequency response of Sionna's own 38.901 CDL model, downlink and uplink."""
    with torch.random.fork_rng():
        from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies, tr38901

        def array(columns):
            return tr38901.AntennaArray(1, columns, "single", "V", "omni", 28e9)

        made = {}
        for way in ("downlink", "uplink"):
            gains, delays = tr38901.CDL("D", 1e-7, 28e9, array(1), array(16), way)(6, 2, 1e4)
            axis = 1 if way == "downlink" else 3  # the batch's draws become three users
            gains = torch.cat(gains.chunk(3), axis)
            delays = torch.cat(delays.chunk(3), min(axis, 2))
            made[way] = gains, delays, cir_to_ofdm_channel(subcarrier_frequencies(16, 1e6), gains, delays)
        return made


def downlink(response, way):
    return (
        response[:, :, 0, 0, :, 0].permute(0, 3, 1, 2)
        if way == "downlink"
        else response[:, 0, :, :, 0, 0].permute(0, 3, 2, 1)
    ).numpy()


@pytest.mark.parametrize("way", ["downlink", "uplink"])
def test_sionnas_hints_and_advice(cli, sionna, way):
    gains, delays, response = sionna[way]
    expected = downlink(response, way)
    for name, value in (("h.pt", response), ("paths.pt", {"a": gains, "tau": delays}), ("pair.pt", (gains, delays))):
        torch.save(value, name)
        np.testing.assert_allclose(evaluated(cli, *hint(cli, name)), expected, atol=2e-5)
        for layout in ("sionna-rt", "deepmimo", "quadriga", *["sionna"] * (name != "h.pt" or way == "uplink")):
            refusal = cli.refused("evaluate", "--channels", name, "--layout", layout, "--time-step", 0)
            np.testing.assert_allclose(
                evaluated(cli, "--channels", name, "--time-step", 0, *advice(refusal)), expected, atol=2e-5
            )


def test_paths_alone_are_not_taken_for_a_response_unannounced(cli, sionna):
    gains, delays, response = sionna["downlink"]
    torch.save(gains, "a.pt")
    torch.save(delays, "tau.pt")
    assert "--layout" not in hint(cli, "a.pt")
    assert "path coefficients" in cli.refused("evaluate", "--channels", "a.pt", "--layout", "sionna")
    with pytest.warns(mmhp.MmhpWarning, match="path coefficients"):
        read("a.pt", layout="sionna", time_step=0)
    found = read("a.pt", layout="sionna-cir", delays="tau.pt", subcarriers=16, bandwidth_hz=16e6, time_step=0)
    np.testing.assert_allclose(found, downlink(response, "downlink"), atol=2e-5)
    assert "--bandwidth-hz" in cli.refused(
        "evaluate", "--channels", "a.pt", "--layout", "sionna-cir", "--delays", "tau.pt"
    )


def test_sionna_rts_own_output(cli):
    expected = np.load(TOOLS / "sionna_rt.npy")[:, 0, 0, :, 0].transpose(2, 0, 1)[None]
    for name in ("sionna_rt.npy", "sionna_rt_paths.npz"):
        np.testing.assert_allclose(evaluated(cli, *hint(cli, TOOLS / name)), expected, atol=1e-4 * abs(expected).max())
    refusal = cli.refused("evaluate", "--channels", TOOLS / "sionna_rt.npy", "--layout", "sionna")
    np.testing.assert_array_equal(evaluated(cli, "--channels", TOOLS / "sionna_rt.npy", *advice(refusal)), expected)


def test_deepmimos_own_output(cli):
    stored = np.load(TOOLS / "deepmimo.npy")
    expected = stored[:, 0].transpose(2, 0, 1)[None]
    assert "--layout" not in hint(cli, TOOLS / "deepmimo.npy")
    np.testing.assert_array_equal(
        evaluated(cli, "--channels", TOOLS / "deepmimo.npy", "--layout", "deepmimo"), expected
    )
    timed = ["--channels", TOOLS / "deepmimo_times.npy", "--layout", "deepmimo"]
    assert "--time-step" in cli.refused("evaluate", *timed)
    np.testing.assert_allclose(evaluated(cli, *timed, "--time-step", 0), expected, rtol=1e-5)
    with pytest.warns(mmhp.MmhpWarning, match="paths or taps"):
        mmhp.load_channels(TOOLS / "deepmimo_paths.npy", layout="deepmimo")
    np.save("squeezed.npy", stored[:, 0])
    refusal = cli.refused("evaluate", "--channels", "squeezed.npy", "--layout", "deepmimo")
    assert "as a guess" in refusal
    np.testing.assert_array_equal(evaluated(cli, "--channels", "squeezed.npy", *advice(refusal)), expected)


def test_deepmimos_scale(cli):
    budget = [
        "--tx-power-dbm",
        20,
        "--bandwidth-hz",
        "100MHz",
        "--noise-figure-db",
        7,
        "--schemes",
        "hungarian",
        "--draws",
        1,
    ]
    run = [
        "evaluate",
        "--channels",
        TOOLS / "deepmimo_one_path.npy",
        "--layout",
        "deepmimo",
        *budget,
        "--out",
        "r",
        "--overwrite",
    ]
    for flags, rate in (([], 1.167), (["--deepmimo-subcarriers", 512], 9.319)):
        assert ("27 dB too low" in cli.ok(*run, *flags).err) == (not flags)
        assert float(summary("r")[0]["sum_rate"]) == pytest.approx(rate, abs=1e-3)


@MAT
@pytest.mark.parametrize("subcarriers", [4, 1])
def test_deepmimo_for_matlab(cli, version, subcarriers):
    def station(_, number):
        def user(_, at):
            channel = H[number, :subcarriers, at].T[None]
            return {"channel": channel if subcarriers > 1 else channel[..., 0], "loc": np.ones((1, 3))}

        return {"user": cells((1, 6), user)}

    save(version, Path("d.mat"), DeepMIMO_dataset=cells((1, 2), station))
    np.testing.assert_array_equal(evaluated(cli, *hint(cli, "d.mat")), H[:1, :subcarriers])
    assert "base-station index 1 (of 2)" in mmhp.load_channels("d.mat", layout="deepmimo", base_station=1).notes[0]
    one = ["--channels", "d.mat", "--layout", "deepmimo", "--variable", "DeepMIMO_dataset{1}.user{1}.channel"]
    assert "is not that" in cli.refused("evaluate", *one)


def test_hdf5_in_all_its_forms(cli, monkeypatch):
    import hdf5plugin

    with h5py.File("block.h5", "w", userblock_size=2**16) as file:
        file["h"] = H
    with h5py.File("link.h5", "w") as file:
        file["h"] = h5py.ExternalLink("block.h5", "h")
    with h5py.File("virtual.h5", "w") as file:
        layout = h5py.VirtualLayout(H.shape, H.dtype)
        layout[:] = h5py.VirtualSource("block.h5", "h", H.shape)
        file.create_virtual_dataset("h", layout)
    with h5py.File("zstd.h5", "w") as file:
        file.create_dataset("h", data=H, **hdf5plugin.Zstd())
    with h5py.File("unknown.h5", "w") as file:
        file.create_dataset("h", H.shape, H.dtype, compression=499, allow_unknown_filter=True)
    for name in ("block", "link", "virtual", "zstd"):
        np.testing.assert_array_equal(read(f"{name}.h5", axes=AXES), H)
    Path("block.h5").unlink()
    for name, words in (
        ("link", "block.h5, which is missing"),
        ("virtual", "in block.h5 is missing"),
        ("unknown", "filter 499"),
    ):
        assert words in cli.refused("evaluate", "--channels", f"{name}.h5", "--axes", AXES)


def test_a_file_that_a_writer_holds(cli):
    code = "import h5py; file = h5py.File('h.h5', 'w'); file['h'] = [1j]; file.flush(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert "held open" in cli.refused("inspect", "h.h5")
        writer.communicate(b"\n")


def test_a_compressed_pool_is_unpacked_once(tmp_path, monkeypatch):
    pool = files.random_array(200, 3, 8)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h", data=pool, chunks=(70, 2, 3), compression="gzip")
    expected = mmhp.load_channels(tmp_path / "h.h5", axes="user,subcarrier,antenna").draw(9)
    for name in ("source._HELD_ELEMENTS", "view._BLOCK_ELEMENTS", "formats.hdf5_storage._SLAB_BYTES"):
        monkeypatch.setattr(f"mmhp.channels.{name}", 1000)
    source = mmhp.load_channels(tmp_path / "h.h5", axes="user,subcarrier,antenna")
    monkeypatch.delattr(h5py.Dataset, "__getitem__")
    torch.testing.assert_close(source.draw(9), expected)


def test_what_is_not_damaged_gets_its_true_cause(cli):
    io.savemat("h.mat", {"H": H})
    Path("h.mat.gz").write_bytes(gzip.compress(Path("h.mat").read_bytes()))
    with zipfile.ZipFile("h.zip", "w") as archive:
        archive.write("h.mat")
    Path("city").mkdir()
    shutil.copy("h.mat", "city/power_t001_tx000_r000.mat")
    torch.save(torch.from_numpy(H), "4.pt", pickle_protocol=4)
    torch.save(torch.from_numpy(H), "5.pt", pickle_protocol=5, _use_new_zipfile_serialization=False)
    causes = {"h.mat.gz": "gzip", "h.zip": "unzip", "4.pt": "protocol 4", "5.pt": "protocol 5"}
    for name, words in (
        causes | dict.fromkeys(["city", "city/power_t001_tx000_r000.mat"], "DeepMIMO scenario")
    ).items():
        with warnings.catch_warnings(action="error"):
            line = cli.refused("inspect", name)
        assert words in line and "damaged" not in line


@pytest.mark.parametrize("scale", [1e-160, 1e30, 1e200])
def test_no_numpy_warning_leaks(cli, scale):
    np.save("h.npy", H * scale)
    with warnings.catch_warnings(action="error"):
        cli.ok("inspect", "h.npy")
        cli.run("evaluate", "--channels", "h.npy", "--axes", AXES, "--snr-db", 14)


def test_numbers_that_mean_little_are_said_to(tmp_path):
    np.save(tmp_path / "h.npy", H * np.array([100, 1, 1, 1, 1, 1])[:, None])
    with pytest.warns(mmhp.MmhpWarning, match="median user"):
        mmhp.load_channels(tmp_path / "h.npy", axes=AXES)
    np.save(tmp_path / "pool.npy", H[0])
    with pytest.warns(mmhp.MmhpWarning, match="exactly 6 usable users"):
        mmhp.load_channels(tmp_path / "pool.npy", axes="subcarrier,user,antenna").draw()
    with pytest.warns(mmhp.MmhpWarning, match="mean gain is about -1[12]. dB"):
        mmhp.evaluate(H * 1e-6, "hungarian")
    with warnings.catch_warnings(action="error"):
        mmhp.evaluate(H * 1e-6, "hungarian", 134)
        mmhp.load_channels(tmp_path / "h.npy", axes=AXES, normalize="user")
