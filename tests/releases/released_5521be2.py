"""What release 5521be2 computed and wrote, through its public interface alone.

``python tests/released_5521be2.py FILE``, with that release on the path, made ``data/release-5521be2/results.npz``.
"""

import csv
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import torch

import mmhp

DATA = Path(__file__).parent.parent / "data"
SMALL = [
    *("hungarian", "two-stage", "somp", "fully-digital", "capacity", "interference-aware", "greedy", "swap-search"),
    *("exhaustive", "interpolated", "phased-zf", "pe-altmin", "mo-altmin", "sohrabi-yu", "phase-refined"),
    *("strongest-users", "random-users", "learned", "learned-sweep", "learned-steering", "delay-phase"),
]
PROBING = [
    *("probe-subsampled", "probe-matched", "probe-hierarchical", "probe-steering"),
    *("learned-probe", "learned-probe-steering"),
]
STAGES = ["mmse", "zf", "mmse-whitened", "zf-waterfilling", "wmmse"]
BAND = {"carrier_hz": 28e9, "bandwidth_hz": 1e9}


def rates(schemes, antennas, users=3, **options):
    h = mmhp.GeometricChannel(antennas, users, 2, **BAND).draw(3, seed=5, dtype=torch.complex128)
    result = mmhp.evaluate(h, schemes, [0, 14], seed=5, **BAND, **options)
    return {label: result.user_rate.get(label, result.sum_rate[label]).numpy() for label in schemes}


def batches(**recipe):
    data = mmhp.ChannelData({"format_version": 2, "network": "sweep", "seed": 3}, batch_size=2, **recipe)
    samples = [*(data.training[step] for step in range(6)), data.validation[0], data.test[0]]
    return {
        str(at): np.array([*sample.channel.shape, sample.snr_db, sample.noisy_sweep, sample.channel.sum()])
        for at, sample in enumerate(samples)
    }


def contents(folder):
    """The arrays and the numbers of the summary, as the folder's files hold them and as they are opened."""
    found = {}
    for path in Path(folder).glob("results_*.npz"):
        with np.load(path) as arrays:
            found |= {f"{path.name} {name}": arrays[name] for name in arrays if name not in ("format_version", "about")}
    with Path(folder, "summary.csv").open(encoding="utf-8") as file:
        found["columns"] = np.array(next(csv.reader(file)))
    table = mmhp.load_run(folder).to_pandas()
    for name in table:
        numeric = table[name].dtype.kind in "iuf" or table[name].isna().all()
        found[f"column {name}"] = table[name].to_numpy(float) if numeric else np.array(list(map(str, table[name])))
    return found


def run(**settings):
    with tempfile.TemporaryDirectory() as folder:
        sizes = {"users": 3, "antennas": 16, "subcarriers": 2, "draws": 4, "dtype": "complex128"}
        return contents(mmhp.sweep(**sizes | settings, out=Path(folder, "run")).folder)


MUNICH = {"channels": str(DATA.parent.parent / "examples" / "munich_28ghz_subset.npy"), "layout": "sionna-rt"}
CASES = {
    "defaults": lambda: rates(SMALL, 16) | rates(PROBING, 128),
    "noisy": lambda: rates(SMALL, 16, noisy_sweep=True, pilots=2) | rates(PROBING, 128, pilots=2),
    "scheduling": lambda: rates(["hungarian", "strongest-users", "random-users"], 16, 6, rf_chains=3),
    **{
        stage: lambda stage=stage: rates(["hungarian", "two-stage", "somp", "phased-zf"], 16, precoder=stage)
        for stage in STAGES
    },
    "generated batches": lambda: batches(
        snr_db=[0, 14],
        users=[2, 3],
        antennas=[8, 16],
        subcarriers=[1, 2],
        preset=["paper", "paper-figures", "rayleigh"],
        paths=[1, 4],
        gain_spread_db=[0, 10],
        noisy_sweep=[True, False],
    ),
    "planar batches": lambda: batches(array="2x4", users=2, subcarriers=2, **BAND),
    "batches of a file": lambda: batches(**MUNICH, users=[3, 20], antennas=32, subcarriers=2),
    "format 1": lambda: contents(DATA / "format-1" / "run"),
    "format 2": lambda: contents(DATA / "format-2" / "run"),
    "a sweep": lambda: run(snr_db=[0, 14], paths=[1, 4], array="4x4", coherence_symbols=99, **BAND),
    "a grid": lambda: run(snr_db=14, schemes="hungarian", antennas=[8, 16], seed=[0, 1], pilots=[1, 2], taps=[1, 2]),
    "rayleigh": lambda: run(snr_db=14, preset="rayleigh", taps=2),
    "a link budget": lambda: run(**MUNICH, tx_power_dbm=[20, 30], bandwidth_hz=1e8, noise_figure_db=7),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", mmhp.MmhpWarning)
    arrays = {f"{case}/{name}": array for case, make in CASES.items() for name, array in make().items()}
    np.savez_compressed(sys.argv[1], **arrays)
