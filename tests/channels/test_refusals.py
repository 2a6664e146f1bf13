"""A file that cannot be used, or not without a guess, gets one line that says why."""

import os
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from scipy import io
from support import files

AXES = ["--axes", "draw,subcarrier,user,antenna"]
H = files.random_array(5, 2, 3, 8)


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


@pytest.mark.parametrize("kind", ["npy", "npz", "mat5", "mat7", "mat73", "hdf5", "pt"])
@pytest.mark.parametrize("share", [0.01, 0.5, 0.9])
def test_truncated(cli, tmp_path, kind, share):
    path, _ = files.write(tmp_path, kind, H)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    assert "damaged" in cli.refused("evaluate", "--channels", path, *AXES)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "Git LFS"),
        (b"\x01\x02\x03\n", "is not a .npy"),
    ],
)
@pytest.mark.parametrize("command", [["evaluate", *AXES, "--channels"], ["inspect"]])
def test_not_data(cli, content, words, command):
    Path("h.mat").write_bytes(content)
    assert words in cli.refused(*command, "h.mat")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("h.pkl", lambda name: Path(name).write_bytes(pickle.dumps(Trap()))),
        ("h.npy", lambda name: np.save(name, np.array([Trap()]))),
        ("h.npz", lambda name: np.savez(name, h=np.array([Trap()]))),
        ("h.pt", lambda name: torch.save({"h": Trap()}, name)),
        ("h.pt", lambda name: torch.save({"h": np.array([Trap()]), "snr": np.float64(3)}, name)),
    ],
)
def test_pickles_are_never_run(cli, name, save):
    save(name)
    assert "pickle" in cli.refused("evaluate", "--channels", name, *AXES)
    assert not Path("sprung").exists()


@pytest.mark.parametrize(("value", "words"), [(np.nan, "NaN"), (np.inf, "Inf")])
def test_says_where_a_value_is_not_finite(cli, value, words):
    h = H.copy()
    h[3, 1, 2, 6] = value
    np.save("h.npy", h.T)
    line = cli.refused("evaluate", "--channels", "h.npy", "--axes", "antenna,user,subcarrier,draw")
    assert f"{words} at antenna 6, user 2, subcarrier 1, draw 3" in line


@pytest.mark.parametrize(
    ("array", "flags", "words"),
    [
        (H * 0, AXES, "all zeros"),
        (H, [], "never guessed"),
        (H, ["--axes", "user,antenna"], "has 4 axes, but 2 are named"),
        (H, ["--axes", "draw,user,user,antenna"], "twice"),
        (H, ["--axes", "draw,subcarier,user,antenna"], "Did you mean 'subcarrier'"),
        (H, [*AXES, "--layout", "deepmimo"], "give one of them"),
        (H, ["--layout", "deepmimo"], "add --rx-antenna I, with I from 0 to 1"),
        (H, ["--layout", "deepmimo", "--rx-antenna", 2], "from 0 to 1"),
        (H, [*AXES, "--draws", 6], "6 draws were asked for"),
        (H, [*AXES, "--users", 4], "has 3 usable users"),
        (H, [*AXES, "--antennas", 9], "has 8"),
        (H, [*AXES, "--array", "3x3"], "9 elements"),
        (H, [*AXES, "--array", "2x4"], "--element-order"),
        (H, [*AXES, "--preset", "paper"], "leave one out"),
        (H, [*AXES, "--tx-power-dbm", 30], "--bandwidth-hz"),
        (
            H[:, 0, 0] * (np.arange(5) < 3)[:, None],
            ["--axes", "user,antenna", "--users", 4],
            "3 usable users (2 are all zero)",
        ),
    ],
)
def test_settings_that_do_not_fit_the_file(cli, array, flags, words):
    np.save("h.npy", array)
    assert words in cli.refused("evaluate", "--channels", "h.npy", *flags)


def test_an_ambiguous_variable_is_never_guessed(cli):
    io.savemat("w.mat", {"H": H, "F_big": files.random_array(9, 9, 9, 9), "snr": 14})
    line = cli.refused("evaluate", "--channels", "w.mat", *AXES)
    assert all(words in line for words in ("H (5×2×3×8", "F_big (9×9×9×9", "--variable"))
    assert "Did you mean 'F_big'" in cli.refused("evaluate", "--channels", "w.mat", *AXES, "--variable", "F_bug")


def test_headers_beyond_the_limits(cli, monkeypatch):
    monkeypatch.delattr("mmhp.channels.formats.hdf5_storage.Dataset.read")  # no value is ever asked for
    with h5py.File("h.h5", "w") as file:
        file.create_dataset("h", (4, 10**9), np.complex64, chunks=(1, 100))
    with Path("h.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": (4, 10**9)})
    assert "beyond the limit" in cli.refused("evaluate", "--channels", "h.h5", "--axes", "user,antenna")
    assert "beyond the size limits" in cli.ok("inspect", "h.h5").out
    assert "header" in cli.refused("evaluate", "--channels", "h.npy", "--axes", "user,antenna")
