"""How a file's channels change from one time step to the next."""

from dataclasses import replace

import numpy as np

from mmhp.channels.checking.sample import finite
from mmhp.channels.view import View

_VALUES = 2**18  # of one step
_LOOKED_AT = 8  # steps
_EQUAL = 1e-6  # of the values' norm, which rounding may leave
_SAME_SHAPE = 0.8  # the correlation from which two steps are one channel, apart from a phase
_RANDOM = 0.4  # The mean of e^(jφ) is below this for random phases.
_FEWEST_TURNS = 16


def at_step(view: View, step: int) -> View:
    """``view`` at another time step."""
    return replace(view, window={**view.window, "time-step": slice(step, step + 1)})


def over_time(view: View, rows: np.ndarray, steps: range) -> np.ndarray:
    """The first few of ``rows`` at each of ``steps``: [step, user, subcarrier, antenna]. None of the users is zero."""
    rows = rows[: max(1, _VALUES // np.prod(view.row_shape))]
    blocks = np.stack([finite(at_step(view, step).read(rows)) for step in steps]).swapaxes(2, 3)
    users = blocks.reshape(len(steps), -1, *blocks.shape[3:])
    users = users[:, users.any((2, 3)).all(0)]
    return np.asarray(users / np.abs(users).max((0, 2, 3), keepdims=True, initial=0))


def correlations(users: np.ndarray, others: np.ndarray) -> np.ndarray:
    """hᴴg / (‖h‖ ‖g‖) of each user's channel in ``users`` with that in ``others``, both [..., subcarrier, antenna]."""
    norms = np.linalg.norm(users, axis=(-2, -1)) * np.linalg.norm(others, axis=(-2, -1))
    return np.asarray((users.conj() * others).sum((-2, -1)) / norms)


def doubt_motion(view: View, rows: np.ndarray, steps_back: int, predicts: bool) -> str | None:
    """What a user must know before the ``steps_back`` steps up to the present stand for motion, if anything."""
    now = view.window["time-step"].start
    newest = over_time(view, rows, range(max(0, now - _LOOKED_AT + 1), now + 1))
    ends = over_time(view, rows, range(now - steps_back, now + 1, steps_back))
    if all(np.linalg.norm(users - users[-1]) <= _EQUAL * np.linalg.norm(users) for users in (newest, ends)):
        return (
            f"The time steps of {view.variable} are all equal, so age costs nothing and there is nothing to predict. "
            "If the users should move, give them a speed in your tool, and save the file again."
        )
    if predicts and _phase_jumps(newest):
        return (
            f"The phase of each user in {view.variable} jumps at random from one time step to the next, as between "
            "measured packets. No predictor can follow that. Turn each step so that the phase of its inner product "
            "with the step before is 0, and save the file again."
        )
    return None


def _phase_jumps(users: np.ndarray) -> bool:
    """Whether channels keep their shape from step to step, while their phase turns by another angle each time.

    A Doppler shift turns it by the same angle each time.
    """
    steps = correlations(users[:-1], users[1:])
    changes = (steps[1:] * steps[:-1].conj())[np.minimum(abs(steps[1:]), abs(steps[:-1])) > _SAME_SHAPE]
    return len(changes) >= _FEWEST_TURNS and abs((changes / abs(changes)).mean()) < _RANDOM
