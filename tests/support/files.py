"""Writes one array in every format, with the formats' own libraries."""

import h5py
import hdf5storage
import numpy as np
import torch
from scipy import io


def random_array(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def cell(*items):
    made = np.empty((1, len(items)), object)
    for place, item in enumerate(items):
        made[0, place] = item
    return made


def _as_matlab(array):
    """MATLAB drops trailing axes of size 1, but keeps two axes."""
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array.reshape(-1, 1) if array.ndim == 1 else array


def _v73(path, contents):
    hdf5storage.savemat(str(path), contents, format="7.3", store_python_metadata=False, appendmat=False)


def _hdf5(path, array, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("scene/h", data=array, **options)
        file["carrier"] = 28e9


def _compound(array, real="real", imag="imag"):
    made = np.empty(array.shape, [(real, ">f8"), (imag, ">f8")])
    made[real] = array.real
    made[imag] = array.imag
    return made


# name: (suffix, writer, the options that reading needs)
FORMATS = {
    "npy": ("npy", np.save, {}),
    "npy-fortran": ("npy", lambda p, a: np.save(p, np.asfortranarray(a)), {}),
    "npy-big-endian": ("npy", lambda p, a: np.save(p, a.astype(">c16")), {}),
    "npz": ("npz", lambda p, a: np.savez_compressed(p, h=a, snr=np.arange(3)), {}),
    "npz-parts": ("npz", lambda p, a: np.savez(p, re=a.real, im=a.imag), {"variable": "re", "imag": "im"}),
    "mat5": ("mat", lambda p, a: io.savemat(p, {"H": _as_matlab(a), "note": "text"}), {}),
    "mat7": ("mat", lambda p, a: io.savemat(p, {"H": _as_matlab(a)}, do_compression=True), {}),
    "mat7-struct": (
        "mat",
        lambda p, a: io.savemat(p, {"s": {"fc": 28e9, "ch": {"H": _as_matlab(a)}}}),
        {"variable": "s.ch.H"},
    ),
    "mat7-cell": ("mat", lambda p, a: io.savemat(p, {"c": cell("text", _as_matlab(a))}), {"variable": "c{2}"}),
    "mat73": ("mat", lambda p, a: _v73(p, {"H": _as_matlab(a)}), {}),
    "mat73-struct": ("mat", lambda p, a: _v73(p, {"s": {"fc": 28e9, "H": _as_matlab(a)}}), {"variable": "s.H"}),
    "mat73-cell": ("mat", lambda p, a: _v73(p, {"c": cell("text", _as_matlab(a))}), {"variable": "c{2}"}),
    "hdf5": ("h5", lambda p, a: _hdf5(p, a, compression="gzip"), {}),
    "hdf5-compound": ("h5", lambda p, a: _hdf5(p, _compound(a)), {"variable": "scene/h"}),
    "hdf5-iq": ("h5", lambda p, a: _hdf5(p, _compound(a, "i", "q")), {}),
    "pt-numpy": ("pt", lambda p, a: torch.save({"h": a, "fc": np.float32(28e9), "name": np.str_("x")}, p), {}),
    "pt": ("pt", lambda p, a: torch.save(torch.from_numpy(a.copy()), p), {}),
    "pt-dict": ("pt", lambda p, a: torch.save({"h": torch.from_numpy(a.conj().copy()).conj(), "n": 3}, p), {}),
}


def write(folder, kind, array):
    suffix, writer, options = FORMATS[kind]
    path = folder / f"mes données {kind}.{suffix}"
    path.unlink(missing_ok=True)
    writer(path, array)
    return path, options
