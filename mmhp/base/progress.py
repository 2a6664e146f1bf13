"""A progress bar for calls from Python, in a terminal or a notebook."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

Progress = Callable[..., None]  # (done, total, remark="")


@contextlib.contextmanager
def shown(wanted: bool | Progress | None, unit: str) -> Iterator[Progress]:
    """Yields ``wanted`` itself if it is a function, a bar if it is True, and otherwise a function that does nothing."""
    if callable(wanted) or not wanted:
        yield wanted if callable(wanted) else lambda *_: None
        return
    from tqdm import tqdm

    with tqdm(unit=f" {unit}") as bar:

        def update(done: int, total: int, remark: Any = "") -> None:
            bar.total = total
            bar.set_postfix_str(remark, refresh=False)
            bar.update(done - bar.n)

        yield update
