"""Makes each file, codebook or list of schemes once, however many points of a sweep use it."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """Keeps what was made, by a key."""

    def __init__(self) -> None:
        self._made: dict[str, Any] = {}

    def get(self, key: object, make: Callable[[], T]) -> T:
        """What was made for ``key``. The first call makes it. Keys with the same ``repr`` are the same."""
        if repr(key) not in self._made:
            self._made[repr(key)] = make()
        return self._made[repr(key)]
