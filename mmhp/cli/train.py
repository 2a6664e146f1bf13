"""The command ``mmhp train``."""

import functools
import statistics
from typing import Annotated, Any

import typer

from mmhp.base.progress import progress_bar
from mmhp.base.shell import quoted
from mmhp.cli import flags
from mmhp.cli.flags import RUN, Text, flag
from mmhp.cli.terminal import resumable
from mmhp.conditions.settings import SharedSettings
from mmhp.training.recipe import Recipe

MAIN_FLAGS = ("recipe", "start_from", "steps", "loss", "snr_db", "users", "antennas", "preset", "channels", "out")


@flags.takes(Recipe)
def train(
    recipe: Annotated[
        Text,
        typer.Argument(help="What to train and how: a YAML file, or a shipped recipe such as quick.", metavar="RECIPE"),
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
    device: Annotated[
        str, flag("The device that trains: cpu, cuda, cuda:N or auto. Default: cpu.", "NAME", RUN)
    ] = "cpu",
    **typed: Any,
) -> None:
    """Train a scheme, an estimator or a report with Lightning.

    `mmhp evaluate` then takes the best checkpoint of the training.
    """
    from mmhp.report.tables import show
    from mmhp.training import run as training

    folder = training.folder_for(recipe, out, resume)
    with resumable(folder), progress_bar() as update:
        changes = flags.given(typed | {"start_from": start_from})
        progress = functools.partial(update, "Steps")
        found = training.train(
            recipe, folder, device=device, resume=resume, overwrite=overwrite, progress=progress, **changes
        )
    if found is None:
        return
    trainings = found if isinstance(found, list) else [found]
    show(
        *_results(trainings),
        "Use it:",
        f"  {_command(trainings)}",
        "Learning curves:",
        f"  mmhp report {quoted(str(folder))}",
        f"  tensorboard --logdir {quoted(str(folder / 'tensorboard' if len(trainings) == 1 else folder))}",
    )


def _results(trainings: list[Any]) -> list[Any]:
    """The test's table, and for trainings that differ only in their seeds, the mean and the spread."""
    from mmhp.base.statistics import Estimate
    from mmhp.report.tables import Table

    first = trainings[0]
    several = len(trainings) > 1
    names = [done.checkpoint.parent.name.replace("-", " ", 1) for done in trainings] if several else ["network"]
    own = {name: done.card.results["test"]["network"] for name, done in zip(names, trainings, strict=True)}
    tests = [done.card.results["test"] for done in trainings]
    rows = own | {name: row for test in tests for name, row in test.items() if name != "network"}
    usual = ("observes", "sum_rate", "ci95", "gain_pct", "gain_ci95")
    more = [key for key in rows[next(iter(own))] if key not in usual]
    lines = []
    for name, row in rows.items():
        rate = Estimate(row["sum_rate"], row["ci95"])
        gain = Estimate(row["gain_pct"], row["gain_ci95"])
        others = [f"{row[key]:.3f}" if key in row else "" for key in more]
        lines.append([name, row["observes"], f"{rate:.2f}", f"{gain:+.2f}", *others])
    recipe = first.card.recipe
    level = f"{recipe['tx_power_dbm'][0]:g} dBm" if "tx_power_dbm" in recipe else f"{recipe['validation_snr_db']:g} dB"
    which = "Each best checkpoint on the same" if several else f"The best checkpoint (step {first.card.step}) on"
    title = f"{which} unseen draws of {first.test_users} users at {level}, ± 95% interval"
    title += f"; all but hungarian use the design {first.design}" if first.design else ""
    headers = ["Scheme", "Observes", "Sum-rate\n(bit/s/Hz)", "Gain (%) over\nhungarian", *more]
    found: list[Any] = [Table(title, headers, lines, 2)]
    if several and all(done.card.options == first.card.options for done in trainings):
        gains = [row["gain_pct"] for row in own.values()]
        found.append(
            f"Over {len(gains)} seeds, the mean gain is {statistics.mean(gains):+.2f}%, with a standard deviation of "
            f"{statistics.stdev(gains):.2f} points."
        )
    return found


def _command(trainings: list[Any]) -> str:
    """The evaluation that repeats the test."""
    from mmhp.conditions.sources import PRESET_KEYS, source_kind

    recipe = Recipe.make(trainings[0].card.recipe).parts()[0]
    given = {key: getattr(recipe, key) for key in recipe.values() if key in SharedSettings.flags()}
    for key in ("antennas", "subcarriers", "preset", "paths", "noisy_sweep", "tx_power_dbm"):
        given[key] = (getattr(recipe, key) or [None])[0]
    if recipe.channels is None:  # of several presets, the test takes the first
        taken = source_kind(None, given["preset"]).KEYS
        given = {key: value for key, value in given.items() if key in taken or key not in PRESET_KEYS}
    given |= {
        "users": trainings[0].test_users,
        "snr_db": None if recipe.has_link_budget else recipe.validation_snr_db,
        "split": recipe.channels and "test",
        "seed": recipe.test_seed or None,
        "oversampling": recipe.oversampling if recipe.oversampling > 1 else None,
    }
    words = ["mmhp", "evaluate", "--schemes", ",".join(["hungarian", *(done.scheme_spec for done in trainings)])]
    for key, value in given.items():
        name = f"--{key.replace('_', '-')}"
        if value is True or (value is False and key == "squint"):  # that is the one switch which is on by default
            words.append(name if value else "--no-squint")
        elif value is not None and value is not False:
            words += [name, ",".join(map(str, value)) if isinstance(value, list) else str(value)]
    return " ".join(map(quoted, words))
