"""The built-in estimators, by the names that ``--estimator`` takes."""

import pkgutil
from collections.abc import Callable

from mmhp.estimators.ar import Ar
from mmhp.estimators.interface import Estimator
from mmhp.estimators.omp import Omp
from mmhp.estimators.wiener import Raw, Wiener


def learned() -> Estimator:
    """A shipped network that filters the readings by angle, delay and time."""
    # Checkpoints are opened by a later layer of the package, so that one is looked up only now.
    return pkgutil.resolve_name("mmhp.learning.origin:learned_estimator")()


BUILT_IN: dict[str, Callable[..., Estimator]] = {
    "raw": Raw,
    "wiener": Wiener,
    "omp": Omp,
    "ar": Ar,
    "learned": learned,
}
