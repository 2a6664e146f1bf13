"""``mmhp train``"""

import functools
from typing import Annotated, Any

import typer

from mmhp.base.shell import quoted
from mmhp.cli import flags
from mmhp.cli.flags import RUN, Text, flag
from mmhp.cli.terminal import progress_bar, resumable
from mmhp.conditions.settings import SharedSettings
from mmhp.learning.recipe import Recipe


@flags.takes(Recipe)
def train(
    recipe: Annotated[
        Text, typer.Argument(help="A YAML file, or a shipped recipe such as quick.", metavar="RECIPE")
    ] = None,
    start_from: Annotated[
        Text,
        typer.Option(
            "--from", help="Fine-tune this checkpoint, or the shipped one of this name.", metavar="CHECKPOINT"
        ),
    ] = None,
    out: Annotated[Text, flag("The folder to write. Default: runs/ and the recipe's name.", "DIR", RUN)] = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    device: Annotated[str, flag("cpu (default), cuda, cuda:N or auto.", "NAME", RUN)] = "cpu",
    **typed: Any,
) -> None:
    """Train a selector with Lightning. Its best checkpoint is then a scheme for `evaluate`."""
    from mmhp.base.statistics import Estimate
    from mmhp.learning import training
    from mmhp.report.tables import show, table

    folder = training.folder_for(recipe, out, resume)
    with resumable(folder), progress_bar() as update:
        changes, progress = flags.given(typed | {"start_from": start_from}), functools.partial(update, "Steps")
        done = training.train(
            recipe, folder, device=device, resume=resume, overwrite=overwrite, progress=progress, **changes
        )
    if done is None:
        return
    card = done.card
    lines = [
        [
            name,
            row["observes"],
            f"{Estimate(row['sum_rate'], row['ci95']):.2f}",
            f"{Estimate(row['gain_pct'], row['gain_ci95']):+.2f}",
        ]
        for name, row in card.results["test"].items()
    ]
    title = (
        f"The best checkpoint (step {card.step}) on unseen draws of {done.test_users} users at "
        f"{card.recipe['validation_snr_db']:g} dB, ± 95% interval"
    )
    show(
        table(title, ["Scheme", "Observes", "Sum-rate\n(bit/s/Hz)", "Gain (%) over\nhungarian"], lines, left=2),
        "Use it:",
        f"  {_command(done)}",
        "Learning curves:",
        f"  tensorboard --logdir {quoted(str(folder / 'tensorboard'))}",
    )


def _command(done: Any) -> str:
    """The evaluation that repeats the training's test."""
    from mmhp.conditions.sources import PRESET_KEYS, source_kind

    recipe = done.card.recipe
    own = f"(network={done.card.network})" if ":" in done.card.network else ""
    words = ["mmhp", "evaluate", "--schemes", f"hungarian,{done.checkpoint}{own}"]
    first = {
        key: recipe[key][0] for key in ("antennas", "subcarriers", "preset", "paths", "noisy_sweep") if key in recipe
    }
    given = {key: recipe[key] for key in SharedSettings.flags() if key in recipe} | first
    if "channels" not in recipe:  # of a mix, the test takes the first preset
        taken = source_kind(None, given.get("preset")).KEYS
        given = {key: value for key, value in given.items() if key in taken or key not in PRESET_KEYS}
    given |= {"users": done.test_users, "snr_db": recipe["validation_snr_db"], "split": "channels" in recipe and "test"}
    for key, value in (given | {"oversampling": recipe["oversampling"] > 1 and recipe["oversampling"]}).items():
        text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
        words += (
            ["--no-squint"] * (key == "squint")
            if value is False
            else [f"--{key.replace('_', '-')}", *[text] * (value is not True)]
        )
    return " ".join(map(quoted, words))
