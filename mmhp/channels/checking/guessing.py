"""Guesses at the axes of an array that has no names yet, ranked by how well its values fit them."""

from mmhp.channels import layouts
from mmhp.channels.checking import naming
from mmhp.channels.checking.grouping import better_grouping
from mmhp.channels.checking.sample import FileSample, typed_form
from mmhp.channels.pattern import Pattern
from mmhp.channels.variable import Variable

_MOST_AXES = 8
_GUESSES = 3
_BEHIND = 0.35  # A guess whose fit is further behind the best one is left out.
_FOR_A_UNIT_AXIS = 0.7  # what Sionna's layout gains for each axis of size 1, since few other tools leave those in


def sionnas_layout(variable: Variable) -> str | None:
    """The layout of Sionna's frequency responses that has as many axes as ``variable``, if there is one."""
    could_be = variable.is_complex and not variable.cell_axes
    return {6: "sionna-rt", 7: "sionna"}.get(len(variable.shape)) if could_be else None


def guesses(variable: Variable, imag: Variable | None = None) -> list[dict[str, str]]:
    """The flags of the likeliest readings, the best first. There are none unless some axis shows directions."""
    if not 1 <= sum(size > 1 for size in variable.shape) <= _MOST_AXES:
        return []
    sample = FileSample.unnamed(variable, imag)
    if regrouped := better_grouping(sample):
        sample = regrouped[0]
    elif not variable.is_complex and imag is None:
        return []
    traits = naming.traits_of(sample)
    scored = []
    for names in naming.ranked_namings(traits)[:_GUESSES] if traits else []:
        pattern = sample.pattern.replaced({old: [new] for old, new in names.items()})
        scored.append(
            (naming.fit(traits, names), names, {"axes": str(typed_form(pattern, sample.lengths, bool(imag)))})
        )
    if layout := sionnas_layout(variable):
        form = layouts.form_of(layout, variable) or []
        turned = list(layouts.uplink(form).values())
        sizes = dict(zip(form, variable.shape, strict=True))
        is_uplink = sizes["rx-antenna"] > sizes["antenna"]
        names = {f"axis{at}": name for at, name in enumerate(turned if is_uplink else form) if f"axis{at}" in traits}
        under_it = {new: traits[old] for old, new in names.items()}
        if naming.shows_directions(traits, names) and not naming.contradiction(under_it, is_line=False):
            flags = {"axes": str(Pattern.of(turned))} if is_uplink else {"layout": layout}
            score = naming.fit(traits, names) + _FOR_A_UNIT_AXIS * variable.shape.count(1)
            scored = [(score, names, flags), *(other for other in scored if other[1] != names)]
    scored.sort(key=lambda guess: -guess[0])
    return [flags for score, _, flags in scored[:_GUESSES] if score > scored[0][0] - _BEHIND]
