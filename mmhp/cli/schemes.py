"""``mmhp schemes``"""

import shutil
import textwrap


def schemes() -> None:
    """List the built-in schemes: what each observes, where it comes from, and what it costs."""
    from mmhp.base.plugins import parameters
    from mmhp.engine.reports import REPORTS
    from mmhp.experiment.naming.registry import BUILT_IN
    from mmhp.link.stages import STAGES
    from mmhp.report.tables import show

    for name, kind in BUILT_IN.items():
        hardware = str(getattr(kind.hardware, "name", kind.hardware))
        traits = [
            f"observes {kind.observes}",
            *[hardware] * (hardware != "codebook"),
            *["can schedule users"] * kind.schedules,
        ]
        traits += [f"precoder={kind.default_stage} by default"] * bool(kind.default_stage)
        options = ", ".join(f"{key}={parameter.default}" for key, parameter in parameters(kind).items())
        show(f"{name}{f'({options})' if options else ''}: {', '.join(traits)}")
        for line in (
            str(kind.__doc__).splitlines()[0].replace("``", ""),
            f"Source: {kind.source}.",
            f"Cost: {kind.cost}.",
        ):
            print(
                textwrap.fill(line, shutil.get_terminal_size().columns, initial_indent="    ", subsequent_indent="    ")
            )
    show("", "Digital stages, for --precoder and for every scheme's option precoder=:")
    show(
        *(f"    {name}: {stage.summary}" for name, stage in STAGES.items()),
        "    own: the scheme's own, where it has one",
    )
    show("", "Feedback, for --feedback and for every scheme's option feedback=:")
    show(*(f"    {kind().label}:\n        {kind.__doc__}" for kind in REPORTS.values()))
    show(
        "",
        "Observations: probes = Q noisy power readings; sweep = the power on every codeword; "
        "channel = the complex channel.",
        "Sizes: N codewords, U users, S RF chains, K subcarriers.",
        'Options and labels: --schemes "hungarian,narrow=hungarian(candidates=2)".',
        'Sweep an option: --schemes "pe-altmin(rounds=1:20)".',
        "Your own: --schemes my_module:MyScheme, a checkpoint, or a .mat or .npz file of beams.",
    )
