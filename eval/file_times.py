"""Reading time at two sizes, ten times apart, for the files that are hardest to read."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from scipy import io
from whole_commands import measure

import mmhp
from mmhp.report.tables import Table

_READ = "import sys, time, mmhp; load = mmhp.load_channels; begun = time.perf_counter()\n"
_READ += "source = load({}, {})\n"
_READ += (
    "for at in range(0, 2000, 32): source.draw(32, start=at)\nprint(time.perf_counter() - begun, file=open({}, 'w'))"
)


def pool(users: int, start: int) -> np.ndarray:
    """[user, rx antenna, antenna, subcarrier]"""
    return mmhp.GeometricChannel(users=1).draw(users, start=start).permute(0, 2, 3, 1).numpy()


def write_struct(path: Path, users: int) -> None:
    """As DeepMIMO for MATLAB saves it with -v7.3."""
    with h5py.File(path, "w", userblock_size=512) as file:
        references = []
        for number, channel in enumerate(pool(users, 0)):
            user = file.create_group(f"#refs#/u{number}")
            user["channel"] = channel.T.copy().view([("real", "f4"), ("imag", "f4")])
            user["loc"] = np.zeros((3, 1))
            references.append(user.ref)
        file["#refs#/bs/user"] = np.array(references, h5py.ref_dtype)[:, None]
        file["DeepMIMO_dataset"] = np.array([[file["#refs#/bs"].ref]], h5py.ref_dtype)
        for name in ("#refs#/bs/user", "DeepMIMO_dataset"):
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")


def write_pool(path: Path, users: int) -> None:
    with h5py.File(path, "w", rdcc_nbytes=2**30) as file:
        array = file.create_dataset("h", (users, 1, 128, 16), np.complex64, compression="gzip")
        for at in range(0, users, 5000):
            array[at : at + 5000] = pool(min(5000, users - at), at)


def write_folder(path: Path, users: int) -> None:
    path.mkdir()
    for number, channel in enumerate(pool(users, 0)):
        io.savemat(path / f"user_{number}.mat", {"H": channel[0]})


def linear_time() -> Table:
    """Opening a pool, and taking 2,000 draws from it."""
    kinds: dict[str, tuple[Callable[[Path, int], None], int, str]] = {
        "MAT v7.3 struct": (write_struct, 1000, "layout='deepmimo'"),
        "Folder of MAT files": (write_folder, 1000, "axes='antenna,subcarrier,user'"),
        "HDF5 with gzip": (write_pool, 2000, "layout='deepmimo'"),
    }
    rows = []
    for name, (write, users, naming) in kinds.items():
        seconds = []
        for count in (users, 10 * users):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "pool")
                clock = Path(folder, "seconds")
                write(path, count)
                memory = measure(name, "-c", _READ.format(repr(str(path)), naming, repr(str(clock))))[2]
                seconds.append(float(clock.read_text()))
        rows.append(
            [name, f"{users:,}", *(f"{time:.1f}" for time in seconds), f"{seconds[1] / seconds[0]:.1f}×", memory]
        )
    return Table("", ["Pool", "Users", "Seconds", "With ten times the users", "Ratio", "Peak memory (MB)"], rows)
