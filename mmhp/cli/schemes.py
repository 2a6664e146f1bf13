"""The command ``mmhp schemes``."""

import shutil
import textwrap

_OBSERVATIONS = {
    "sweep": "From a sweep's powers",
    "probes": "From a few probes",
    "channel": "From the complex channel",
    "both-ends": "For both ends, from the channel at each of a user's antennas",
}
_HARDWARE = {"codebook": "codewords", "off-codebook": "any phases", "delays": "time delays", "digital": "fully digital"}


def _print(text: str, first: int, further: int) -> None:
    width = shutil.get_terminal_size().columns
    print(textwrap.fill(text, width, initial_indent=" " * first, subsequent_indent=" " * further))


def schemes() -> None:
    """List the built-in schemes: what each observes, where it comes from, and what it costs."""
    from mmhp.base.named_steps import NAMED_STEPS
    from mmhp.base.plugins import parameters
    from mmhp.engine import naming
    from mmhp.experiment.naming.registry import BUILT_IN
    from mmhp.physics.stages import STAGES
    from mmhp.report.tables import show

    def hardware(name: str) -> str:
        return str(getattr(BUILT_IN[name].hardware, "name", BUILT_IN[name].hardware))

    for observes, heading in _OBSERVATIONS.items():
        names = [name for name, kind in BUILT_IN.items() if kind.observes == observes]
        for built in dict.fromkeys(sorted(map(hardware, names), key=lambda built: built == "digital")):
            show("", f"{heading}; {_HARDWARE[built]}".upper())
            for name in (name for name in names if hardware(name) == built):
                kind = BUILT_IN[name]
                options = ", ".join(f"{key}={parameter.default}" for key, parameter in parameters(kind).items())
                facts = [str(kind.__doc__).splitlines()[0].replace("``", "")]
                if kind.schedules:
                    facts.append("Can schedule users.")
                if kind.default_stage:
                    facts.append(f"Its default precoder is {kind.default_stage}.")
                _print(f"{name}({options})" if options else name, 2, 8)
                _print(" ".join(facts), 6, 6)
                _print(f"Source: {kind.source}. Cost: {kind.cost}.", 6, 6)
    show("", "Digital stages, for --precoder and for every scheme's option precoder=:")
    show(
        *(f"    {name}: {stage.summary}" for name, stage in STAGES.items()),
        "    own: the scheme's own, where it has one",
    )
    for step, named in NAMED_STEPS.items():
        show("", f"For --{step}, and for every scheme's option {step}=:")
        for made in (naming.make_step(step, name) for name in named.built_in):
            _print(f"{made.label}: {made.__doc__.splitlines()[0]}", 4, 8)
    show(
        "",
        "A sweep measures the power on every codeword. Probes are Q wide beams, whose noisy powers are measured.",
        "Sizes: N codewords, U users, S RF chains, K subcarriers; each user has R antennas and L streams.",
        'Options and labels: --schemes "hungarian,narrow=hungarian(candidates=2)".',
        "With ends=both, a scheme designs the users' combiners too.",
        'Sweep an option: --schemes "pe-altmin(rounds=1:20)".',
        "Your own: --schemes my_module:MyScheme, a checkpoint, or a .mat or .npz file of beams.",
    )
