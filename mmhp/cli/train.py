"""``mmhp train``"""

import functools
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from mmhp.channels.options import READING, ChannelOptions
from mmhp.cli import flags
from mmhp.cli.flags import RUN, Text, flag
from mmhp.cli.terminal import progress_bar, resumable


@flags.takes(ChannelOptions, "channels", *READING)
def train(
    recipe: Annotated[
        str,
        typer.Argument(help="A YAML file, or quick, learned, learned-probe-16 or learned-probe-32.", metavar="RECIPE"),
    ],
    steps: Annotated[Text, flag("In place of the recipe's.")] = None,
    seed: Annotated[Text, flag("In place of the recipe's.")] = None,
    users: Annotated[Text, flag("In place of the recipe's.", "LIST")] = None,
    loss: Annotated[Text, flag("supervised or rate, in place of the recipe's.", "NAME")] = None,
    out: Annotated[Text, flag("The folder to write. Default: runs/ and the recipe's name.", "DIR", RUN)] = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    device: Annotated[str, flag("cpu (default), cuda, cuda:N or auto.", "NAME", RUN)] = "cpu",
    processes: Annotated[Text, flag("DDP processes. Default: 1.", "N", RUN)] = None,
    **typed: Any,
) -> None:
    """Train a selector with Lightning. Its best checkpoint is then a scheme for `evaluate`."""
    changes = flags.given(locals(), "recipe", "out", "resume", "overwrite", "device", "typed") | flags.given(typed)
    from mmhp.base.plugins import is_reference
    from mmhp.base.statistics import Estimate
    from mmhp.learning import training
    from mmhp.learning.recipe import Recipe
    from mmhp.report.tables import show, table

    made = Recipe.load(recipe, changes)
    folder = Path(out).expanduser() if out else Path("runs", Path(recipe).stem)
    with resumable(folder), progress_bar() as update:
        card = training.train(
            made, folder, device=device, resume=resume, overwrite=overwrite, progress=functools.partial(update, "Steps")
        )
    if card is None:
        return
    lines = [
        [
            name,
            row["observes"],
            f"{Estimate(row['sum_rate'], row['ci95']):.2f}",
            f"{Estimate(row['gain_pct'], row['gain_ci95']):+.2f}",
        ]
        for name, row in card.results["test"].items()
    ]
    title = f"The best checkpoint (step {card.step}) on unseen draws at {made.validation_snr_db:g} dB, ± 95% interval"
    scheme = os.fspath(folder / training.BEST) + (f"(network={card.network})" if is_reference(card.network) else "")
    unseen = " --channels ... --split test" if made.channels else ""
    show(
        table(title, ["Scheme", "Observes", "Sum-rate (bit/s/Hz)", "Gain over hungarian (%)"], lines, left=2),
        f'Use it:          mmhp evaluate --schemes "hungarian,{scheme}"{unseen}',
        f'Learning curves: tensorboard --logdir "{folder / "tensorboard"}"',
    )
