"""Exports a run's channels, beams and precoders. They are too large to store with every run, so they are recomputed."""

from pathlib import Path
from typing import Any

from mmhp.base import limits
from mmhp.base.array_files import MAT_BYTES, check_suffix, write_arrays
from mmhp.base.errors import InputError
from mmhp.experiment.plan import DTYPES, Plan
from mmhp.experiment.result import stored_arrays
from mmhp.experiment.run_folder import Run
from mmhp.experiment.settings import Settings
from mmhp.link.randomness import Draws


def export_run(run: Run, path: Path, narrowed: dict[str, Any], overwrite: bool = False) -> Plan:
    """Write ``path``. ``narrowed`` holds settings that replace the run's, such as fewer draws or one SNR."""
    check_suffix(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or add --overwrite.")
    plan = Plan(Settings.make(run.settings.model_dump() | {"device": "cpu"} | narrowed))
    if len(plan.setups) > 1:
        raise InputError(
            f"The run sweeps {list(plan.setups)} users, and a file holds one size; add --users with one of them."
        )
    for what, fingerprint in plan.inputs.items():
        if run.record.inputs.get(what, fingerprint) != fingerprint:
            raise InputError(
                f"Cannot export {run.folder}: {what} has changed since the run; restore it, or evaluate again."
            )
    [(users, setup)] = plan.setups.items()
    snr_db = plan.snr_db[users]
    channel_bytes = plan.draws * setup.subcarriers * users * setup.antennas * DTYPES[plan.settings.dtype].itemsize
    one = plan.run(users, 0, 1, keep_precoders=True)
    sizes = [
        channel_bytes,
        *(plan.draws * array.nbytes for kind in (one.analog, one.digital) for array in kind.values()),
    ]
    if 2 * sum(sizes) > limits.LOADED_BYTES or (path.suffix.lower() == ".mat" and max(sizes) > MAT_BYTES):
        raise InputError(
            f"The export would take {sum(sizes) / 2**30:.1f} GiB, which is too much for one file; "
            "narrow it with --snr-db, --draws or --schemes."
        )
    result = plan.run(users, 0, plan.draws, keep_precoders=True)
    channels = plan.channels(users, Draws(plan.draws, plan.settings.seed))
    more = {"channels": channels.numpy(), "codebook": plan.codebook.matrix.numpy()}
    write_arrays(path, stored_arrays(result.info, result.array, snr_db, more))
    return plan
