"""HDF5 files: plain ones, MAT v7.3, and those of Octave's ``save -hdf5``. The last two have reversed axes."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from mmhp.channels.formats.hdf5_storage import Dataset, Opener
from mmhp.channels.tree import DEPTH, EMPTY, Entry, Item, Steps, field
from mmhp.channels.variable import Index, Variable, from_sparse, numeric_type, to_numbers

_CELLS = 10_000_000
_NOT_NUMBERS = {"char": "it is text", "logical": "it is logical", "function_handle": "it is a function handle"}


class Walker:
    """``follows`` says whether a field of that name is wanted, which spares the walk through all the others."""

    def __init__(self, opener: Opener, matlab: bool, follows: Callable[[str], bool]) -> None:
        self.opener = opener
        self.matlab = matlab
        self.follows = follows
        self.kind = "MAT v7.3" if matlab else "HDF5"

    def entries(self) -> Iterator[Entry]:
        """Everything in the file, with its name."""
        with self.opener.opened() as self.file:
            yield from self._node((), self.file, "/", ())

    def _node(self, steps: Steps, node: Any, location: Any, above: tuple[Any, ...]) -> Iterator[Entry]:
        """``location`` is a name where the node was reached by names. Asking a node for its name is slow."""
        attributes = set(node.attrs)
        kind = _text(node.attrs["MATLAB_class"]) if "MATLAB_class" in attributes else ""
        if len(above) > DEPTH or node.id in above:
            yield steps, "it is nested too deeply, or in itself"
        elif "MATLAB_object_decode" in attributes or kind in _NOT_NUMBERS:
            yield steps, _NOT_NUMBERS.get(kind, f"it is a MATLAB {kind}")
        elif "MATLAB_empty" in attributes:
            yield steps, EMPTY
        elif "MATLAB_sparse" in attributes:
            shape = (int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1)
            yield steps, _sparse(node, ("data", "ir", "jc"), shape)
        elif (
            isinstance(node, h5py.Group)
            and set(node) == {"type", "value"}
            and isinstance(node["type"], h5py.Dataset)
            and node["type"].dtype.kind == "S"
        ):
            self.kind = "Octave HDF5"
            yield from self._octave(steps, node, (*above, node.id))
        elif isinstance(node, h5py.Group):
            yield from self._group(steps, node, location, (*above, node.id))
        elif _holds_references(node) and self.matlab:
            yield from self._cells(node, lambda item: (*steps, item), "{}", (*above, node.id))
        else:
            yield steps, self._array(node, location, self.matlab)

    def _group(self, steps: Steps, group: Any, location: Any, above: tuple[Any, ...]) -> Iterator[Entry]:
        for key in group:
            if key.startswith("#") or not self.follows(key):
                continue
            inside = field(steps, key, "." if self.matlab else "/")
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):
                yield inside, f"it is another name for {link.path}"
            elif (child := group.get(key)) is None:
                target = f"'{link.path}' in {link.filename}"
                yield inside, f"it is a link to {target}, which is missing; put that file beside it"
            elif self.matlab and _holds_references(child) and "MATLAB_class" not in child.attrs:
                yield from self._cells(child, lambda item, key=key: field((*steps, item), key), "()", above)
            else:
                yield from self._node(inside, child, location and f"{location.rstrip('/')}/{key}", above)

    def _cells(self, node: Any, place: Callable[..., Steps], brackets: str, above: tuple[Any, ...]) -> Iterator[Entry]:
        shape = node.shape[::-1]
        if node.size > _CELLS:
            yield place(Item(brackets, shape, None)), f"it has more than {_CELLS:,} cells"
            return
        for at, reference in enumerate(node[()].ravel()):
            steps = place(Item(brackets, shape, at))
            yield from self._node(steps, self.file[reference], None, above) if reference else [(steps, EMPTY)]

    def _octave(
        self, steps: Steps, group: Any, above: tuple[Any, ...], cells: Callable[..., Steps] | None = None
    ) -> Iterator[Entry]:
        kind = _text(group["type"][()])
        value = group["value"]
        if "OCTAVE_EMPTY_MATRIX" in {*group.attrs, *value.attrs}:
            yield steps, EMPTY
        elif kind == "cell":
            shape = tuple(value["dims"][()].tolist()[::-1])
            for key in (key for key in value if key != "dims"):
                item = Item("{}", shape, int(key.lstrip("_")))
                yield from self._node(cells(item) if cells else (*steps, item), value[key], None, above)
        elif kind == "scalar struct":
            for key in value:
                yield from self._node(field(steps, key), value[key], None, above)
        elif kind == "struct":  # each field is a cell of the struct's shape
            for key in value:

                def inside(item: Item, key: str = key) -> Steps:
                    return field((*steps, item._replace(brackets="()")) if math.prod(item.shape) > 1 else steps, key)

                yield from self._octave(field(steps, key), value[key], above, inside)
        elif kind.startswith("sparse") and "bool" not in kind:
            yield steps, _sparse(value, ("data", "ridx", "cidx"), (int(value["nr"][()]), int(value["nc"][()])))
        elif kind.endswith(("matrix", "scalar")) and "bool" not in kind and isinstance(value, h5py.Dataset):
            yield steps, self._array(value, None, True)
        else:
            yield steps, "it is text" if kind.endswith("string") else f"it is an Octave {kind}"

    def _array(self, node: Any, location: Any, reverse: bool) -> Variable | str:
        dtype = numeric_type(node.dtype) if isinstance(node, h5py.Dataset) else None
        if dtype is None or node.shape is None:
            return "it does not hold numbers"
        dataset = Dataset(self.opener, location or node.ref)

        def read(index: Index) -> np.ndarray:
            block = to_numbers(dataset.read(index[::-1] if reverse else index))
            return block.T if reverse else block

        return Variable("", node.shape[::-1] if reverse else node.shape, dtype, read, reverse)


def _sparse(group: Any, names: tuple[str, str, str], shape: tuple[int, int]) -> Variable | str:
    if names[0] not in group:
        return from_sparse(sparse.csc_array(shape))
    data, rows, starts = (group[name][()].ravel() for name in names)
    matrix = sparse.csc_array((to_numbers(data), rows.astype(np.int64), starts.astype(np.int64)), shape)
    matrix.check_format()
    return from_sparse(matrix)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None
