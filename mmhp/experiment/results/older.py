"""What folders of format versions 1 and 2 did not record, worked out from what they did."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mmhp.conditions.sources import FILE_CONTENTS
from mmhp.engine.scheme import OWN
from mmhp.experiment.description import ANY, OWN_CODEBOOK, Conditions, Description, describe, scheme_conditions
from mmhp.experiment.naming.registry import BUILT_IN, parse
from mmhp.experiment.results.rows import SchemeInfo
from mmhp.experiment.settings import Settings


def completed(infos: Mapping[str, SchemeInfo], settings: Settings) -> dict[str, SchemeInfo]:
    """``infos`` with the method and the digital stage, which version 1 left to the ``settings``."""
    found = dict(infos)
    for (label, info), spec in zip(infos.items(), map(parse, settings.schemes or []), strict=False):
        if not info.method:
            found[label] = replace(
                info,
                method=spec.target + spec.brackets,
                precoder=OWN if spec.target == "somp" else settings.precoder,
                advantage="the exact channel, not the pilots" if spec.target == "somp" and settings.pilots else "",
            )
    return found


def description(settings: Settings, inputs: Mapping[str, str], infos: Mapping[str, SchemeInfo]) -> Description:
    """The description of the point ``settings``. It opens no file and imports no user's code, as those may be gone."""
    rows = {}
    for (label, info), text in zip(infos.items(), settings.schemes or [], strict=False):
        suffix = f" of '{label}'"
        recorded = {key.removesuffix(suffix): value for key, value in inputs.items() if key.endswith(suffix)}
        stage = recorded.pop("the digital stage", None)
        rows[label] = _options(text, info, settings) | recorded
        if stage is not None or info.precoder not in ("", OWN):
            stage = stage or info.precoder
            rows[label] |= {"precoder": settings.precoder if stage == OWN else stage, "own_precoder": stage == OWN}
    contents = inputs.get(FILE_CONTENTS)
    files = {
        "channels": settings.channels and f"{Path(settings.channels).name} ({contents})",
        OWN_CODEBOOK: settings.codebook and inputs[OWN_CODEBOOK],
    }
    return describe(settings, {FILE_CONTENTS: contents}, files, rows)


def _options(text: str, info: SchemeInfo, settings: Settings) -> Conditions:
    spec = parse(text)
    if spec.target in BUILT_IN:
        return scheme_conditions(spec, BUILT_IN[spec.target], settings)
    # Whatever the run stated is taken to have reached a user's scheme, unless its row rules that out.
    unreached = {"probes": info.observes != "probes", "phase_bits": info.hardware in ("codebook", "digital")}
    return {"method": spec.target + spec.brackets} | {key: ANY for key, holds in unreached.items() if holds}
