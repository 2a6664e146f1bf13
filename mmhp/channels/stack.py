"""Many arrays of one shape as one: the cells of a MATLAB file, or the files of a folder."""

import math
from collections.abc import Callable
from typing import IO

import numpy as np

from mmhp.channels.mapped import read_mapped, scratch_file
from mmhp.channels.variable import Index, Variable

_COPIED_ELEMENTS = 2**24  # a smaller stack is read only once anyway, and then held in memory
Members = Callable[[int], Variable | None]  # by their place; None stands for zeros


def stacked(name: str, like: Variable, members: Members, cells: tuple[int, ...], slow: bool) -> Variable:
    """The members' own axes come first, and then ``cells``, which count them in MATLAB's order.

    Draws from a pool come back to each member many times. So ``slow`` members are read once, into a temporary file.
    """
    places = np.arange(math.prod(cells)).reshape(cells, order="F")
    depth = len(like.shape)
    copy = _Copy(like, members, places.size) if slow and places.size * like.size > _COPIED_ELEMENTS else None

    def read(index: Index) -> np.ndarray:
        chosen = places[index[depth:]]
        sizes = [len(np.arange(size)[part]) for size, part in zip(like.shape, index, strict=False)]
        block = np.zeros((chosen.size, *sizes), like.dtype)
        for at, place in enumerate(chosen.ravel().tolist()):
            if copy is not None:
                block[at] = copy.read(place, index[:depth])
            elif (member := members(place)) is not None:
                block[at] = member.read(index[:depth])
        return np.moveaxis(block, 0, -1).reshape(*sizes, *chosen.shape)

    return Variable(name, (*like.shape, *cells), like.dtype, read, like.matlab, cell_axes=len(cells))


class _Copy:
    def __init__(self, like: Variable, members: Members, count: int) -> None:
        self.like = like
        self.members = members
        self.copied = np.zeros(count, bool)
        self.file: IO[bytes] | None = None

    def read(self, place: int, index: Index) -> np.ndarray:
        shape = self.like.shape
        dtype = self.like.dtype
        size = self.like.size * self.like.dtype.itemsize
        self.file = self.file or scratch_file(size * len(self.copied), self)
        if not self.copied[place] and (member := self.members(place)) is not None:
            np.memmap(self.file, dtype, "r+", place * size, shape)[...] = member.whole()
        self.copied[place] = True
        return read_mapped(self.file, place * size, dtype, shape, index)
