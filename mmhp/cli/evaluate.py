"""``mmhp evaluate``"""

import functools
from pathlib import Path
from typing import Annotated, Any

from mmhp.cli import flags
from mmhp.cli.flags import Text, flag
from mmhp.cli.terminal import progress_bar, resumable
from mmhp.experiment.settings import BUDGET_KEYS, Settings


@flags.takes(Settings)
def evaluate(
    config: Annotated[Text, flag("A YAML file with any of these settings. Flags override it.", "FILE")] = None,
    resume: flags.Resume = False,
    overwrite: flags.Overwrite = False,
    **typed: Any,
) -> None:
    """Compare schemes on identical draws, over SNR and users."""
    typed = flags.given(typed)
    from mmhp.experiment.plan import Plan
    from mmhp.experiment.processes import Processes
    from mmhp.experiment.sweep import run_sweep
    from mmhp.report.run import write_report
    from mmhp.report.summary_tables import summary_tables
    from mmhp.report.tables import show

    settings, group = _settings(typed, config, resume), Processes()
    with group.connected():
        plan = Plan(settings, group.local_rank)
        folder = group.first(lambda: flags.out_folder(settings.out, "evaluate", resume))
        with resumable(folder), progress_bar() as update:
            progress = functools.partial(update, "Draws")
            run = run_sweep(
                plan,
                folder,
                resume=resume,
                overwrite=overwrite,
                progress=progress,
                report=write_report,
                processes=group,
            )
    if run is not None:
        show(*run.notes, *summary_tables(run.summary), f"Results, figures and TensorBoard events: {folder}")


def _settings(typed: dict[str, Any], config: Text, resume: bool) -> Any:
    """Flags over the settings file; a resume without one starts from what the run stored."""
    from mmhp.experiment.run_folder import SETTINGS

    file = None if config is None else Path(config).expanduser()
    if file is None and resume and "out" in typed:
        stored = Path(typed["out"], SETTINGS).expanduser()
        file = stored if stored.is_file() else None
    base = {} if file is None else Settings.read(file)
    # A flag on one side replaces the file's keys on the other.
    rivals = [(("layout",), ("axes",)), (("snr_db",), BUDGET_KEYS)]
    for one, other in [*rivals, *(pair[::-1] for pair in rivals)]:
        if typed.keys() & one:
            base = {key: value for key, value in base.items() if key not in other}
    return Settings.make(base | typed, str(file) if file and not typed.keys() - {"out"} else "")
