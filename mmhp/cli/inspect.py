"""The command ``mmhp inspect``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mmhp.base.errors import InputError
from mmhp.channels.options import OF_THE_ARRAY, READING, ChannelOptions
from mmhp.cli import flags

if TYPE_CHECKING:  # They load on first use, so that --help stays quick.
    from mmhp.channels.inspection import Offer
    from mmhp.channels.source import ChannelFile

_LISTED = 60
_CELLS_LISTED = 12  # in a file of more arrays, a stack stands for its cells
_BAND = {"subcarriers": 16, "bandwidth_hz": 16e6}


@flags.takes(ChannelOptions, *READING, *OF_THE_ARRAY)
def inspect(
    file: Annotated[
        str, typer.Argument(help="A channel file, folder or pattern; or a checkpoint, by path or name.", metavar="FILE")
    ],
    plot: Annotated[
        bool,
        typer.Option(
            "--plot", help="Draw what was read: power over angle and delay, the users' gains and their change."
        ),
    ] = False,
    out: Annotated[
        flags.Text, flags.flag("The figure's name, without .png or .pdf. Default: the file's, with -inspected.", "NAME")
    ] = None,
    **typed: Any,
) -> None:
    """Show a file's variables, shapes, gains and zero users, and suggest the command that evaluates it."""
    from mmhp.channels.inspection import offers, suggestions
    from mmhp.channels.opening import list_variables
    from mmhp.learning import checkpoint
    from mmhp.learning.weights import checkpoint_path
    from mmhp.report.tables import show

    path = Path(file).expanduser()
    weights = path if path.is_file() else checkpoint_path(file)
    if weights.suffix == ".safetensors" and (weights == path or weights.is_file()):
        print(checkpoint.read(weights)[1].model_dump_json(indent=2))
        return
    if out is not None and not plot:
        raise InputError("--out names the figure of --plot; add that, or leave it out.")
    options = ChannelOptions.make({"channels": file, **flags.given(typed)})
    contents = list_variables(path)
    _list(path, contents)
    if not any(item.size > 1 for item in contents.variables):
        show(f"{path.name} is a sound file ({contents.kind}), but there is no channel in it: it has no numeric array.")
        return
    channels = _opened(options) if options.layout or options.axes else None
    every = offers(path, contents, options)
    show(*suggestions(every, contents.variables, options))
    if plot:
        _plot(channels or _best_guess(every), path, out, is_guess=channels is None)


def _opened(options: ChannelOptions) -> "ChannelFile":
    """The channels that ``options`` name, after a few sentences on how they were read."""
    from mmhp.report.tables import show

    band = _BAND if options.reads_paths else {}
    subcarriers = _BAND["subcarriers"] if band or options.has_axis("tap") else None
    channels = options.model_copy(update={"bandwidth_hz": band.get("bandwidth_hz")}).open_channels(
        subcarriers=subcarriers
    )
    low, high = channels.gain_range_db
    show(*channels.notes, f"The users' gains lie between {low:.1f} and {high:.1f} dB.", "")
    return channels


def _best_guess(every: "list[list[Offer]]") -> "ChannelFile":
    """The channels of the first command that was suggested."""
    if not every or every[0][0].unknown:
        raise InputError("--plot draws the file as it is read, and its axes cannot be guessed; add --axes or --layout.")
    print()
    settings = {key: value for key, value in every[0][0].settings.items() if key not in ("subcarriers", "bandwidth-hz")}
    return _opened(ChannelOptions.make(settings))


def _plot(channels: "ChannelFile", path: Path, out: str | None, is_guess: bool) -> None:
    from mmhp.report.channel_file import draw_channel_file
    from mmhp.report.tables import show

    name = re.sub(r"\.(png|pdf)$", "", out or re.sub(r"[^\w.-]+", "", path.stem) + "-inspected")
    draw_channel_file(channels, Path(name).expanduser())
    show(f"Drew {'the first of those readings' if is_guess else 'what was read'} in {name}.png and {name}.pdf.")


def _list(path: Path, contents: Any) -> None:
    from mmhp.channels.inspection import survey
    from mmhp.channels.opening import ranked
    from mmhp.report.tables import Table, show

    shown = ranked([item for item in contents.variables if item.size > 1], _CELLS_LISTED)
    lines = []
    remarks = []
    for item in shown[:_LISTED]:
        found = survey(item)
        gain = "" if found is None or found.gain_db is None else f"{found.gain_db:.1f} dB"
        lines.append([item.name, item.dimensions, str(item.dtype), gain])
        said = ["beyond the size limits"] if found is None else found.remarks(item.shape)
        if said:
            remarks.append(f"{item.name}: {'; '.join(said)}.")
    remarks += dict.fromkeys(remark for item in shown[:_LISTED] for remark in item.remarks)
    if lines:
        headers = ["Variable", "Shape", "Type", "Mean gain\nof nonzeros"]
        show(Table(f"{path.name}: {contents.kind}", headers, lines, 3, remarks))
    if len(shown) > _LISTED:
        show(f"{len(shown) - _LISTED} smaller arrays are not listed.")
    if scalars := [
        item.name for item in contents.variables if item.size == 1 and item.stacked_in is None and not item.cell_axes
    ]:
        show(f"Scalars: {', '.join(scalars[:_LISTED])}{', …' if len(scalars) > _LISTED else '.'}")
    # What is skipped in every cell of a stack is told once.
    groups: dict[tuple[str, str], list[str]] = {}
    for name, reason in contents.skipped.items():
        groups.setdefault((re.sub(r"(?<=[{(\[])\d+(?=[})\]])", ":", name), reason), []).append(name)
    for (_, reason), names in list(groups.items())[:_LISTED]:
        show(f"Skipped {names[0]}{f' and {len(names) - 1} like it' if len(names) > 1 else ''}: {reason}.")
    if len(groups) > _LISTED:
        show(f"{len(groups) - _LISTED} more were skipped.")
