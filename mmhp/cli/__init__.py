"""The command line. Each command imports its work only when it runs, so that ``--help`` answers at once."""

import sys

import typer

import mmhp
from mmhp.cli import check, evaluate, export, inspect, leaderboard, report, reproduce, schemes, train
from mmhp.cli.terminal import run_guarded

_HELP = {"help_option_names": ["-h", "--help"]}
app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, context_settings=_HELP)
for _command in (
    leaderboard.leaderboard,
    reproduce.reproduce,
    evaluate.evaluate,
    report.report,
    train.train,
    inspect.inspect,
    schemes.schemes,
    export.export,
    check.check,
):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _root(context: typer.Context, version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """Beam selection and hybrid precoding for wideband multiuser mmWave MIMO."""
    if version or context.invoked_subcommand is None:
        print(f"mmhp {mmhp.__version__}" if version else context.get_help())
        raise typer.Exit


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    return run_guarded(app, sys.argv[1:] if arguments is None else arguments)
