"""One set of channels, and ways to save it and to read it back."""

import re
import shlex
import warnings

import hdf5storage
import numpy as np
import pytest
import torch
from scipy import io

import mmhp
from support.common import ROOT, small_channels

TOOLS = ROOT / "tests" / "data" / "tools"
H = small_channels(5, 16, 6, 4).numpy()
AXES = "draw,subcarrier,user,antenna"
MAT = pytest.mark.parametrize("version", ["5", "7.3"])


def read(path, **options):
    """A pool comes back whole and in order, as one draw."""
    source = mmhp.load_channels(path, **{"normalize": "none"} | options)
    if not source.pool:
        return source.draw(dtype=torch.complex128).numpy()
    return source._scaled(np.arange(len(source.gains)))[:, :, 0].swapaxes(0, 1)[None]


def save(version, path, **variables):
    if version == "5":
        io.savemat(path, variables)
    else:
        hdf5storage.savemat(str(path), variables, format="7.3", store_python_metadata=False, appendmat=False)
    return path


def cells(shape, make):
    made = np.empty(shape, object)
    for place in np.ndindex(shape):
        made[place] = make(*place)
    return made


def evaluated(cli, *flags):
    """The channel that ``mmhp evaluate`` takes with these flags."""
    cli.ok("evaluate", *flags, "--schemes", "two-stage", "--snr-db", 14, "--draws", 2, "--out", "r", "--overwrite")
    settings = mmhp.load_run("r").settings
    keys = (
        "layout",
        "axes",
        "variable",
        "imag",
        "delays",
        "time_step",
        "base_station",
        "rx_antenna",
        "bandwidth_hz",
        "subcarriers",
    )
    with warnings.catch_warnings(action="ignore"):
        return read(settings.channels, **{key: getattr(settings, key) for key in keys})


def hint(cli, path):
    """The flags of the first command that ``mmhp inspect`` suggests."""
    line = next(line for line in cli.ok("inspect", path).out.splitlines() if "mmhp evaluate" in line)
    return shlex.split(line)[2:]


def advice(message):
    return shlex.split(re.search(r"(?:give|add) (--.*?)(?:, with|, naming| in its place|\.$)", message)[1])
