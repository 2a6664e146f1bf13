"""The command ``mmhp check``."""

from typing import Annotated

import typer

from mmhp.base.progress import progress_bar
from mmhp.cli.flags import flag


def check(
    device: Annotated[str, flag("The device to check: cpu, cuda, cuda:N or auto. Default: auto.", "NAME")] = "auto",
) -> None:
    """Compare every scheme, stage and network on a device with the CPU in double precision."""
    import torch

    from mmhp.base.devices import choose_device
    from mmhp.base.versions import versions
    from mmhp.experiment import device_check
    from mmhp.report.tables import Table, show

    place = choose_device(device)
    items = device_check.items()
    found = []
    name = f"{torch.get_num_threads()} threads"
    if place.type == "cuda":
        name = f"{torch.cuda.get_device_name(place)}, CUDA {torch.version.cuda}"
    show(", ".join(f"{package} {version}" for package, version in versions().items()))
    with progress_bar() as update:
        update("Checking", 0, len(items))
        for finding in device_check.findings(place, items):
            found.append(finding)
            update("Checking", len(found), len(items))
    rows = []
    for one in found:
        errors = [f"{error:.0e}" for error in (one.median, one.largest)]
        rows.append([one.item, *errors, f"{one.draws_per_second:,.0f}", "yes" if one.agrees else "NO"])
    note = (
        f"Errors are relative, in the sum-rates of {device_check.DRAWS} draws or in a training step's gradient. The "
        f"median may reach {device_check.MEDIAN_LIMIT:g}, and the largest {device_check.LARGEST_LIMIT:g}."
    )
    headers = ["Item", "Median\nerror", "Largest\nerror", "Draws a\nsecond", "Agrees"]
    show(Table(f"{place} ({name}) against the CPU in double precision", headers, rows, notes=[note]))
    show(*(f"{one.item} raised {one.failure}" for one in found if one.failure))
    if wrong := [one.item for one in found if not one.agrees]:
        show(f"{len(wrong)} of {len(found)} items disagree. Do not use them on {place}, and report this output to us.")
        raise typer.Exit(1)
    show(f"All {len(found)} items agree.")
