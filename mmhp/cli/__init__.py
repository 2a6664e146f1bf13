"""The command line. Each command imports its work only when it runs, so that ``--help`` answers at once."""

import sys
from collections.abc import Callable

import typer

import mmhp
from mmhp.cli import check, evaluate, export, inspect, leaderboard, report, reproduce, schemes, train
from mmhp.cli.help import command_class
from mmhp.cli.terminal import run_guarded

_HELP = {"help_option_names": ["-h", "--help"]}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None, context_settings=_HELP)
# Each command, with the flags that a newcomer needs first if it has many.
_COMMANDS: dict[Callable[..., None], tuple[str, ...]] = {
    leaderboard.leaderboard: (),
    reproduce.reproduce: (),
    evaluate.evaluate: evaluate.MAIN_FLAGS,
    report.report: (),
    train.train: train.MAIN_FLAGS,
    inspect.inspect: (),
    schemes.schemes: (),
    export.export: (),
    check.check: (),
}
for _command, _main_flags in _COMMANDS.items():
    _summary = (_command.__doc__ or "").splitlines()[0]
    app.command(cls=command_class(*_main_flags), short_help=_summary)(_command)


@app.callback(invoke_without_command=True)
def _root(context: typer.Context, version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """Beam selection and hybrid precoding for wideband multiuser mmWave MIMO."""
    if version or context.invoked_subcommand is None:
        print(f"mmhp {mmhp.__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    return run_guarded(app, sys.argv[1:] if arguments is None else arguments)
