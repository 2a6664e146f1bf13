"""The scheme through which a trained step is rated, and the classical rivals that know the same."""

import itertools
from dataclasses import replace
from typing import Any

from mmhp.base.errors import InputError
from mmhp.base.spec import Spec
from mmhp.engine.hardware import Codewords, PhaseShifters, Subarrays, hardware_of
from mmhp.engine.naming import declare_step
from mmhp.engine.scheme import BOTH_ENDS, Scheme
from mmhp.engine.sensing.estimating import soundings_of
from mmhp.engine.sensing.reporting import Reporting
from mmhp.engine.wiring import Wiring, observes_of
from mmhp.experiment.naming.registry import make_schemes
from mmhp.feedback.strongest_beams import Rsrp
from mmhp.learning.scheme import NetworkScheme
from mmhp.measures.table import LOSSES
from mmhp.physics.setup import Setup
from mmhp.training.recipe import Recipe

Steps = dict[str, Any]  # those that are trained, by name


def fixed_design(steps: Steps, recipe: Recipe, setups: list[Setup]) -> str:
    """The name of the scheme that designs from what a trained estimator or report hands on."""
    reports = [steps.get("feedback", setup.feedback) for setup in setups]
    return recipe.scheme or ("phased-zf" if all(not one or one.has_phases for one in reports) else "interpolated")


def rated_scheme(steps: Steps, recipe: Recipe, setups: list[Setup], wiring: Wiring) -> Scheme:
    """The scheme that holds the trained ``steps``: the network itself, or else a fixed design."""
    for step in steps:
        if getattr(recipe, step, None) or any(getattr(setup, step, None) for setup in setups):
            raise InputError(f"The network is the {step} that is trained; leave out the key {step}.")
    if "estimator" in steps and steps["estimator"].leaves_noise is None:
        # It may only undo the codebook before it has learned, so that is not tried on its first weights.
        wiring.habits(steps["estimator"]).always_leaves_noise = False
    if "scheme" in steps:
        network = steps["scheme"]
        hardware = hardware_of(network.hardware, "the network")
        # As in an evaluation, codewords are rounded only on request.
        rounds = recipe.quantize_codewords if isinstance(hardware, Codewords) else isinstance(hardware, PhaseShifters)
        if rounds and recipe.phase_bits:
            network.hardware = replace(hardware, bits=recipe.phase_bits)
        scheme: Scheme = NetworkScheme(network, is_trained=True)
        scheme.name = type(network).__name__
    else:
        scheme = _made(fixed_design(steps, recipe, setups), recipe, recipe.probes)
        for step, trained in steps.items():
            declare_step(scheme, step, trained)
    for setup in setups:
        wiring.checked_link(scheme, setup)
    return scheme


def rivals(scheme: Scheme, steps: Steps, recipe: Recipe, setups: list[Setup], wiring: Wiring) -> dict[str, Scheme]:
    """What a training is compared with, by label: ``hungarian``, and the classical designs that are like ``scheme``.

    In place of a trained estimator or report, they get a classical one of the same cost.
    """
    found = {"hungarian": _made("hungarian", recipe)}
    probes = max(2, scheme.probes)
    designs = _designs(scheme, recipe) if "scheme" in steps else [[fixed_design(steps, recipe, setups)]]
    for choices, classical in itertools.product(designs, _classical(steps, recipe, setups)):
        for text in choices:
            spec = Spec.parse(text)
            for step, name in classical.items():
                spec = spec.with_option(step, name)
            try:
                [(label, rival)] = make_schemes(str(spec), probes=probes, **_rounding(recipe)).items()
                for setup in setups:
                    wiring.checked_link(rival, setup)
            except InputError:
                continue
            found[label if "scheme" in steps else ", ".join(classical.values())] = rival
            break
    return found


def _rounding(recipe: Recipe) -> dict[str, Any]:
    return {"bits": recipe.phase_bits, "quantize_codewords": recipe.quantize_codewords}


def _made(text: str, recipe: Recipe, probes: int | None = None) -> Scheme:
    scheme, *others = make_schemes(text, probes=probes, **_rounding(recipe)).values()
    if others or scheme.is_bound or scheme.made_elsewhere:
        raise InputError(f"'{text}' is not one design that works from what it is handed; name one, such as phased-zf.")
    return scheme


def _designs(scheme: Scheme, recipe: Recipe) -> list[list[str]]:
    """Of each list, the first that can run is taken."""
    hardware = hardware_of(scheme.hardware, scheme.label)
    observes = observes_of(scheme)
    probes = observes == "probes"
    on_codebook, steering = ("probe-matched", "probe-steering") if probes else ("swap-search", "interpolated")
    if observes == BOTH_ENDS:
        return [["hybrid-bd"], ["pe-altmin(ends=both)"], ["phase-refined(ends=both)"]]
    if isinstance(hardware, Codewords):
        return [["two-stage"], [on_codebook]]
    on_subarrays = isinstance(hardware, Subarrays)
    from_phases = ["phase-refined(subarrays=true)"] if on_subarrays else ["phased-zf", "phase-refined"]
    designs = [["two-stage"], [steering, on_codebook]]
    if not probes and any(part.near_field for part in recipe.parts()):
        designs.append(["focused"])
    if observes == "channel":
        designs += [[name] for name in from_phases]
    return designs


def _classical(steps: Steps, recipe: Recipe, setups: list[Setup]) -> list[dict[str, str]]:
    """For each trained estimator or report, one with as many soundings, or with no more bits.

    ``sparse`` stands for the whole band. So a report that is trained on each subcarrier gets a second rival.
    """
    found = {}
    setup = setups[0]
    if estimator := steps.get("estimator"):
        predicts = estimator.uses_history and any(one.sweeps > 1 for one in setups)
        soundings = soundings_of(estimator, setup)
        from_sweeps = "ar" if predicts else "wiener"
        found["estimator"] = from_sweeps if soundings is None else f"omp(soundings={soundings.shape[1]})"
    if report := steps.get("feedback"):
        bits = Reporting(report).bits(setup, setup.codebook.size) or 0
        beams = sum(sum(Rsrp(count).widths(setup)) <= bits for count in range(1, setup.codebook.size + 1))
        found["feedback"] = f"sparse(bits={bits})" if report.has_phases else f"rsrp(beams={beams})"
        if recipe.loss in LOSSES and LOSSES[recipe.loss].needs_each_subcarrier:
            return [found, found | {"feedback": f"angle-delay(bits={bits})"}]
    return [found]
