"""``mmhp schemes``"""


def schemes() -> None:
    """List the built-in schemes: what each observes, where it comes from, and what it costs."""
    from mmhp.base.plugins import parameters
    from mmhp.experiment.registry import BUILT_IN
    from mmhp.report.tables import show

    for name, kind in BUILT_IN.items():
        traits = [f"observes {kind.observes}"]
        traits += [kind.hardware] * (kind.hardware != "codebook") + ["can schedule users"] * kind.schedules
        options = ", ".join(f"{key}={parameter.default}" for key, parameter in parameters(kind).items())
        show(
            f"{name}{f'({options})' if options else ''}: {', '.join(traits)}",
            f"    {str(kind.__doc__).splitlines()[0].replace('``', '')}",
            f"    Source: {kind.source}. Cost: {kind.cost}.",
        )
    show(
        "",
        "Observations: probes = Q noisy power readings; sweep = the power on every codeword; "
        "channel = the complex channel.",
        "Sizes: N codewords, U users, S RF chains, K subcarriers.",
        'Options and labels: --schemes "hungarian,narrow=hungarian(candidates=2)".',
        "Your own: --schemes my_module:MyScheme, or the path of a checkpoint.",
    )
