"""The look of every figure. Each scheme has its own colour, marker and dashes, so figures survive in grey."""

import contextlib
import warnings
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mmhp.base.atomic import replacing

_DASHES = {
    "solid": "-",
    "long": (0, (6, 2)),
    "short": (0, (3, 1.5)),
    "dotted": (0, (1, 1.3)),
    "mixed": (0, (5, 1.5, 1, 1.5)),
}
_BUILT_IN = {
    "hungarian": ("#0072B2", "o", "solid"),
    "two-stage": ("#E69F00", "s", "long"),
    "somp": ("#009E73", "^", "mixed"),
    "fully-digital": ("#000000", "D", "dotted"),
    "interference-aware": ("#882255", "v", "short"),
    "greedy": ("#999933", "P", "mixed"),
    "swap-search": ("#332288", "X", "long"),
    "exhaustive": ("#666666", "+", "short"),
    "phase-refined": ("#AA4499", "h", "short"),
    "strongest-users": ("#117733", "<", "long"),
    "random-users": ("#CC6677", ">", "dotted"),
    "learned": ("#D55E00", "*", "solid"),
    "learned-probe": ("#B2182B", "p", "solid"),
    "probe-subsampled": ("#8C6D31", "x", "dotted"),
    "probe-matched": ("#44AA99", "d", "short"),
    "probe-hierarchical": ("#56B4E9", "H", "mixed"),
}
_SPARE_COLOURS = ("#7B3294", "#A6611A", "#018571", "#E7298A", "#4D4D4D", "#66A61E", "#1B4F9C")
_SPARE_MARKERS = ("1", "2", "3", "4", (4, 1, 0), (6, 1, 0), (3, 1, 0), (8, 2, 0))
_RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 5.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # a label's $ is a dollar sign
    "text.usetex": False,
    "savefig.dpi": 200,
}


def styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Line properties by label. Those of other labels than the built-in ones follow from the label's text."""
    found: dict[str, dict[str, Any]] = {}
    taken: set[int] = set()
    for label in labels:
        look: Any = _BUILT_IN.get(label)
        if look is None:
            slot = zlib.crc32(label.encode()) % (len(_SPARE_COLOURS) * len(_SPARE_MARKERS))
            for _ in range(len(_SPARE_MARKERS)):
                clash = any(
                    (slot - other) % len(spare) == 0 for other in taken for spare in (_SPARE_COLOURS, _SPARE_MARKERS)
                )
                slot += clash
            taken.add(slot)
            look = tuple(spare[slot % len(spare)] for spare in (_SPARE_COLOURS, _SPARE_MARKERS, list(_DASHES)))
        found[label] = {"color": look[0], "marker": look[1], "linestyle": _DASHES[look[2]], "markerfacecolor": "none"}
    return found


@contextlib.contextmanager
def drawing(path: Path, size: tuple[float, float] = (4.8, 3.8)) -> Iterator[Figure]:
    """A figure of ``size`` inches, saved on leaving as ``path`` with .png and with .pdf."""
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        for suffix in ("png", "pdf"):
            with replacing(path.with_name(f"{path.name}.{suffix}")) as file:
                figure.savefig(file, format=suffix)


def legend(figure: Figure, handles: dict[str, Any], columns: int = 2) -> None:
    """Below the axes, where it covers no curve. The figure grows to hold it."""
    columns = 1 if max(map(len, handles)) > 8.5 * figure.get_figwidth() else columns
    figure.set_figheight(figure.get_figheight() + 0.17 * -(-len(handles) // columns))
    figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=columns, handlelength=3)
