"""What Octave's plain ``save`` writes: a header of ``# key: value`` lines for each variable, then its values."""

import math
import re
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from mmhp.channels.tree import DEPTH, EMPTY, Entry, Item, Steps, field
from mmhp.channels.variable import Variable, from_sparse, in_memory

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
_KEY = re.compile(r"[#%] (\w+): *(.*)\n")
_LINE = re.compile(r".*\n")
_NUMERIC = re.compile(r"(sparse )?(float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)")


def is_octave_text(text: str) -> bool:
    """Whether ``text`` is in the format that Octave saves by default."""
    return _START.search(text[:4096].replace("\r\n", "\n")) is not None


def read_octave_text(text: str) -> Iterator[Entry]:
    """The variables in ``text``, which is in Octave's text format."""
    reader = _Reader(text.replace("\r\n", "\n") + "\n")
    while _START.search(reader.text, reader.at):
        yield from reader.value(lambda name: (name,))


class _Reader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0

    def value(self, place: Callable[[str], Steps]) -> Iterator[Entry]:
        """The next variable. ``place`` turns its name into its steps."""
        steps, kind, keys, shape = self._header(place)
        if len(steps) > 4 * DEPTH:
            raise ValueError("it is nested too deeply")
        if kind == "cell":
            yield from [] if math.prod(shape) else [(steps, EMPTY)]
            yield from self._items(lambda at: (*steps, Item("{}", shape, at)), shape)
        elif kind == "scalar struct":
            for _ in range(int(keys["length"])):
                yield from self.value(lambda name: field(steps, name))
        elif kind in ("struct", "class"):  # each field is a cell of the struct's shape
            for _ in range(int(keys["length"])):
                [name], _, _, cells = self._header(lambda name: (name,))

                def inside(at: int, name: object = name, cells: tuple[int, ...] = cells) -> Steps:
                    return field((*steps, Item("()", cells, at)) if math.prod(cells) > 1 else steps, str(name))

                yield from self._items(inside, cells)
        elif _NUMERIC.fullmatch(kind):
            yield steps, self._numbers(kind, keys, shape)
        elif kind.endswith("string"):
            # Text may itself look like a header, so it is stepped over by its length.
            self.at += math.prod(shape) if "ndims" in keys else int(keys.get("length", 0))
            yield steps, "it is text"
        elif kind == "function handle":
            body = self._body()
            for _ in range(int(captured[1]) if (captured := re.search(r"[#%] length: (\d+)", body)) else 0):
                list(self.value(lambda name: steps))
            yield steps, "it is a function handle"
        else:
            yield steps, EMPTY if kind == "null_matrix" else f"it is an Octave {kind}"

    def _items(self, place: Callable[[int], Steps], shape: tuple[int, ...]) -> Iterator[Entry]:
        for at in range(math.prod(shape)):
            yield from self.value(lambda _, at=at: place(at))  # type: ignore[misc]

    def _header(self, place: Callable[[str], Steps]) -> tuple[Steps, str, dict[str, str], tuple[int, ...]]:
        start = _START.search(self.text, self.at)
        if start is None:
            raise EOFError("a cell or a struct is cut short")
        self.at = start.end()
        keys = dict[str, str]()
        shape = tuple[int, ...]()
        while (key := _KEY.match(self.text, self.at)) and key[1] != "name" and start[2] != "function handle":
            self.at = key.end()
            keys[key[1]] = key[2]
            if key[1] == "ndims" and (line := _LINE.match(self.text, self.at)):
                self.at = line.end()
                shape = tuple(map(int, line[0].split()))
            if key[1] == "length":
                break
        if "rows" in keys:
            shape = (int(keys["rows"]), int(keys["columns"]))
        return place(start[1]), start[2], keys, shape or (1, 1)

    def _body(self) -> str:
        following = _START.search(self.text, self.at)
        begin = self.at
        self.at = following.start() if following else len(self.text)
        return self.text[begin : self.at]

    def _numbers(self, kind: str, keys: dict[str, str], shape: tuple[int, ...]) -> Variable | str:
        words = re.sub(r"\bNA\b", "NaN", self._body()).translate(str.maketrans("(,)", "   ")).split()
        values = np.array(words, np.float64)
        if "sparse" in kind:
            table = values.reshape(int(keys["nnz"]), 4 if "complex" in kind else 3)
            data = table[:, 2] + 1j * table[:, 3] if "complex" in kind else table[:, 2]
            return from_sparse(sparse.coo_array((data, tuple(table[:, :2].T.astype(int) - 1)), shape))
        values = values.view(np.complex128) if "complex" in kind else values
        if "diagonal" in kind:
            return from_sparse(sparse.diags_array(values, shape=shape))
        return in_memory(values.reshape(shape, order="F" if "ndims" in keys else "C"), matlab=True)
