"""``mmhp inspect``"""

from pathlib import Path
from typing import Annotated, Any

import typer

from mmhp.channels.options import READING, ChannelOptions
from mmhp.cli import flags

_LISTED = 60
_SUGGESTED = 6


@flags.takes(ChannelOptions, *READING)
def inspect(
    file: Annotated[str, typer.Argument(help="A channel file, or a checkpoint.", metavar="FILE")],
    **typed: Any,
) -> None:
    """Show a file's variables, shapes, gains and zero users, and suggest the command that evaluates it."""
    reading = flags.given(typed)
    from mmhp.channels import axes as naming
    from mmhp.channels.formats import list_variables
    from mmhp.channels.inspection import suggestion, survey
    from mmhp.learning import checkpoint
    from mmhp.report.tables import show, table

    path = Path(file).expanduser()
    if path.suffix == ".safetensors":
        show(checkpoint.read(path)[1].model_dump_json(indent=2))
        return
    options = ChannelOptions.make({"channels": file, **reading})
    variable = options.variable
    named = naming.axes_of(options.layout, options.axes)
    kind, variables = list_variables(path)
    arrays = [item for item in variables if item.size > 1] or variables
    shown, lines = naming.ranked(arrays, _LISTED), []
    for item in shown[:_LISTED]:
        found = survey(item)
        remarks = ["beyond the size limits"] if found is None else found.remarks(item.shape)
        gain = "" if found is None or found.gain_db is None else f"{found.gain_db:.1f} dB"
        lines.append([item.name, item.dimensions, str(item.dtype), gain, "; ".join(remarks)])
    show(
        table(f"{path.name}: {kind}", ["Variable", "Shape", "Type", "Mean gain\nof nonzeros", "Remarks"], lines, left=5)
    )
    if len(shown) > _LISTED:
        show(f"{len(shown) - _LISTED} smaller arrays are not listed.")
    if scalars := [item.name for item in variables if item.size == 1]:
        show(f"Scalars: {', '.join(scalars[:_LISTED])}{', …' if len(scalars) > _LISTED else '.'}", "")
    if named is not None or variable is not None:
        likely = [naming.choose_variable(path, variables, variable, named)]
    else:
        likely = naming.ranked(naming.candidates(variables, None), _SUGGESTED)
    if named is not None:
        channels = options.open_channels()
        low, high = channels.gain_range_db
        show(*channels.notes, f"The users' gains lie between {low:.1f} and {high:.1f} dB.", "")
    show("To evaluate it:" if len(likely) == 1 else f"{len(likely)} arrays could be the channel. To evaluate one:")
    alone = variable is None and len(naming.candidates(variables, named)) == 1
    commands = [suggestion(path, item, alone, options) for item in likely[:_SUGGESTED]]
    show(*(f"  {command}" for command in commands))
    if any("<axis" in command for command in commands):
        show(f"Name each axis as one of {', '.join(naming.AXES)}: a shape alone cannot tell.")
        if any(len(item.shape) == 4 for item in likely):
            show("If DeepMIMO wrote it, give --layout deepmimo in place of --axes.")
    elif named is None:
        show("That layout only fits the number of axes: check that it is the tool that wrote the file.")
