"""Exports a run's channels, beams and precoders. They are too large to store with every run, so they are recomputed."""

from pathlib import Path
from typing import Any

from mmhp.base import limits
from mmhp.base.array_files import MAT_BYTES, check_suffix, write_arrays
from mmhp.base.errors import InputError
from mmhp.experiment.description import require_same_inputs
from mmhp.experiment.naming.imported import CHECK, draw_check
from mmhp.experiment.results.run import Run
from mmhp.experiment.running.plan import Plan
from mmhp.experiment.settings import Settings


def export_run(run: Run, path: Path, narrowed: dict[str, Any], overwrite: bool = False) -> Plan:
    """Write ``path``. ``narrowed`` holds settings that replace the run's, such as fewer draws or one SNR."""
    check_suffix(path)
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or add --overwrite.")
    stored = run.settings
    settings = Settings.make(stored.values() | {"device": "cpu", "baseline": None} | Settings.spelled(narrowed))
    if len(settings.users or []) > 1:
        raise InputError(
            f"The run sweeps {settings.users} users, and a file holds one size; add --users with one of them."
        )
    if settings.swept:
        key, values = next(iter(settings.swept.items()))
        raise InputError(f"The run sweeps {key} over {values}, and a file holds one point; add --at {key}={values[0]}.")
    plan = Plan(settings, adding=True)
    plan.use(run.record.backend_for(stored))
    require_same_inputs(run.descriptions.values(), plan.descriptions.values(), f"Cannot export {run.folder}")
    point = plan.first
    setup = plan.first.setup
    one = point.run(0, 1, keep_precoders=True)
    of_a_draw = setup.subcarriers * setup.receivers * setup.user_antennas * setup.antennas
    sizes = [
        plan.draws * of_a_draw * point.dtype.itemsize,
        *(plan.draws * array.nbytes for kind in (one.analog, one.digital) for array in kind.values()),
    ]
    if 2 * sum(sizes) > limits.LOADED_BYTES or (path.suffix.lower() == ".mat" and max(sizes) > MAT_BYTES):
        raise InputError(
            f"The export would take {sum(sizes) / 2**30:.1f} GiB, which is too much for one file; "
            "narrow it with --snr-db, --draws or --schemes."
        )
    result = point.run(0, plan.draws, keep_precoders=True)
    snapshots = point.snapshots(point.draws)
    more = {moment: channels.numpy() for moment, channels in snapshots.items()}
    more |= {"codebook": setup.codebook.matrix.numpy(), CHECK: draw_check(snapshots.present, setup.codebook)}
    result.baseline = stored.baseline if stored.baseline in result.info else None
    write_arrays(path, result.variables(more))
    return plan
