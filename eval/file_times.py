"""Reading time at two sizes, ten times apart, for the files that are hardest to read."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from whole_commands import measure

import mmhp
from mmhp.report.tables import show, table

_READ = "import sys, time, mmhp; load = mmhp.load_channels; begun = time.perf_counter()\n"
_READ += "source = load({}, layout='deepmimo')\n"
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
            user["channel"], user["loc"] = channel.T.copy().view([("real", "f4"), ("imag", "f4")]), np.zeros((3, 1))
            references.append(user.ref)
        file["#refs#/bs/user"] = np.array(references, h5py.ref_dtype)[:, None]
        file["DeepMIMO_dataset"] = np.array([[file["#refs#/bs"].ref]], h5py.ref_dtype)
        for name in ("#refs#/bs/user", "DeepMIMO_dataset"):
            file[name].attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")


def write_pool(path: Path, users: int, compression: str | None) -> None:
    with h5py.File(path, "w", rdcc_nbytes=2**30) as file:
        array = file.create_dataset("h", (users, 1, 128, 16), np.complex64, compression=compression)
        for at in range(0, users, 5000):
            array[at : at + 5000] = pool(min(5000, users - at), at)


def linear_time() -> None:
    rows = []
    for name, users in [
        ("v7.3 struct", 1000),
        ("v7.3 struct", 10_000),
        *((kind, n) for n in (2000, 20_000) for kind in ("HDF5", "HDF5, gzip")),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            path, clock = Path(folder, "pool"), Path(folder, "seconds")
            if "struct" in name:
                write_struct(path, users)
            else:
                write_pool(path, users, "gzip" if "gzip" in name else None)
            memory = measure(name, "-c", _READ.format(repr(str(path)), repr(str(clock))))[2]
            rows.append(
                [name, f"{users:,}", f"{path.stat().st_size / 1e6:.0f}", f"{float(clock.read_text()):.1f}", memory]
            )
    show(table("Opening a pool and taking 2,000 draws", ["File", "Users", "MB", "Seconds", "Peak memory (MB)"], rows))
