"""The trainings that one recipe asks for: one for each seed, and for each value of a listed option."""

import itertools
import math
import re
from collections.abc import Callable, Collection
from typing import Any

from mmhp.base import plugins
from mmhp.base.errors import InputError, canonical
from mmhp.learning.checkpoint import network_class
from mmhp.training.recipe import Recipe

_MOST_TRAININGS = 100
_SINGLE_VALUES = ("int", "float", "str", "bool")


def trainings_of(recipe: Recipe, try_out: Callable[[Recipe], object]) -> dict[str, Recipe]:
    """A recipe for each training, by the name of its folder, such as "dim-16_seed-1".

    ``try_out`` builds the network of a recipe, and raises whatever that raises.
    """
    listed = _swept_options(recipe, try_out)
    seeds = recipe.seeds()
    count = len(seeds) * math.prod(len(recipe.options[key]) for key in listed)
    if count > _MOST_TRAININGS:
        raise InputError(f"The recipe's lists make {count} trainings, and the limit is {_MOST_TRAININGS}; shorten one.")
    found = {}
    for *values, seeded in itertools.product(*(recipe.options[key] for key in listed), seeds):
        own = dict(zip(listed, values, strict=True))
        told = own | ({"seed": seeded.seed} if len(seeds) > 1 else {})
        name = "_".join(f"{key}-{_in_a_name(value)}" for key, value in told.items())
        if name in found:
            raise InputError(f"Two of the recipe's trainings would share the folder {name}; list each value once.")
        found[name] = _with_options(seeded, own)
    return found


def _swept_options(recipe: Recipe, try_out: Callable[[Recipe], object]) -> list[str]:
    """The options whose lists have a value for each training.

    A list can also be one value, such as the widths of several layers. So it is swept only if the class declares a
    single value there, or cannot be built with the whole list.
    """
    lists = [key for key, value in recipe.options.items() if isinstance(value, list) and value]
    declared = [key for key in lists if _takes_one_value(recipe.network, key)]
    doubtful = [key for key in lists if key not in declared]
    if not doubtful:
        return declared
    errors = []
    for count in range(len(doubtful) + 1):
        for more in itertools.combinations(doubtful, count):
            swept = [key for key in lists if key in declared or key in more]
            try:
                try_out(_at_first_values(recipe, swept))
                return swept
            except Exception as error:  # A class may refuse a list in any way.
                errors.append(error)
    raise errors[-1]  # No list is to blame, and this try had none in it.


def _takes_one_value(network: str, option: str) -> bool:
    for name, parameter in plugins.parameters(network_class(network)).items():
        if canonical(name) == canonical(option):
            return getattr(parameter.annotation, "__name__", parameter.annotation) in _SINGLE_VALUES
    return False


def _at_first_values(recipe: Recipe, swept: Collection[str]) -> Recipe:
    return _with_options(recipe.seeds()[0], {key: recipe.options[key][0] for key in swept})


def _with_options(recipe: Recipe, options: dict[str, Any]) -> Recipe:
    return recipe.model_copy(update={"options": recipe.options | options})


def _in_a_name(value: Any) -> str:
    """``value`` in letters that any file system takes, such as "64x64" for a list."""
    if isinstance(value, list):
        return "x".join(map(_in_a_name, value))
    return re.sub(r"[^\w.+-]", "", str(value))
