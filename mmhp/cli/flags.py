"""Flags that several commands take. Values arrive as text, and are read like those of a settings file."""

import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from mmhp.base import typed
from mmhp.base.errors import InputError
from mmhp.base.settings_file import Flag, Model

Command = TypeVar("Command", bound=Callable[..., None])
Text = str | None
RUN = "Run"


def flag(text: str, metavar: str = "N", panel: str | None = None) -> Any:
    """A flag that takes a value. ``text`` says what it sets, and ``panel`` is its section of the help."""
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Out = Annotated[Text, flag("The folder to write. Default: a new one under runs/.", "DIR", RUN)]
Resume = Annotated[bool, typer.Option("--resume", help="Finish the interrupted run in --out.", rich_help_panel=RUN)]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace what the folder --out holds.", rich_help_panel=RUN)
]


def takes(model: type[Model], *keys: str) -> Callable[[Command], Command]:
    """Give a command the flags of ``model``'s settings: all, or ``keys``. They arrive in its ``**typed``."""

    def parameter(key: str, declared: Flag) -> inspect.Parameter:
        default = model.model_fields[key].default if declared.otherwise is None else declared.otherwise
        text = declared.help if default is None else f"{declared.help} Default: {default}."
        switch = typer.Option(help=text, rich_help_panel=declared.panel, show_default=False)
        valued = Annotated[Text, flag(text, declared.metavar, declared.panel)]
        kind = valued if declared.metavar else Annotated[bool | None, switch]
        return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)

    def extend(command: Command) -> Command:
        flags = model.flags()
        own = list(inspect.signature(command).parameters.values())[:-1]
        # A command's own settings come before those that it inherits.
        bases = model.__mro__[:-2]
        order = keys or sorted(flags, key=lambda key: sum(key in getattr(base, "model_fields", ()) for base in bases))
        command.__signature__ = inspect.Signature([*own, *(parameter(key, flags[key]) for key in order)])  # type: ignore[attr-defined]
        return command

    return extend


def pairs(text: Text, name: str, form: str) -> dict[str, str]:
    """``a=b,c=d``. A key may hold brackets with an ``=`` of their own, and a value may hold commas."""
    found: dict[str, str] = {}
    for item in typed.split_outside_brackets(text or ""):
        if match := re.fullmatch(r"((?:[^=(]|\([^)]*\))+)=(.+)", item):
            found[match[1].strip()] = match[2].strip()
        elif found:
            found[next(reversed(found))] += f", {item}"
        else:
            raise InputError(f"Cannot read '{item}'; {name} takes {form}, separated by commas.")
    return found


def given(values: dict[str, Any], *others: str) -> dict[str, Any]:
    """The flags that were set, but for ``others``."""
    return {key: value for key, value in values.items() if value is not None and key not in others}
