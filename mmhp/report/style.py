"""The look of every figure. Each scheme has its own colour, marker and dashes, so figures survive in grey."""

import contextlib
import itertools
import re
import textwrap
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.mathtext import MathTextParser

from mmhp.base.atomic import replacing
from mmhp.base.errors import InputError
from mmhp.experiment.results.rows import Row
from mmhp.report import fonts

# Inches. IEEE's columns are 3.5 wide, and its text 7.16.
SIZES = {"one-column": (3.5, 2.6), "two-column": (7.16, 3.2)}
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
    "capacity": ("#777777", "_", "solid"),
    "interference-aware": ("#882255", "v", "short"),
    "greedy": ("#999933", "P", "mixed"),
    "swap-search": ("#332288", "X", "long"),
    "exhaustive": ("#666666", "+", "short"),
    "interpolated": ("#CC79A7", "<", "short"),
    "tracking": ("#009988", "*", "short"),
    "phased-zf": ("#6699CC", ">", "mixed"),
    "delay-phase": ("#D55E00", "d", "long"),
    "pe-altmin": ("#661100", "p", "long"),
    "mo-altmin": ("#997700", "x", "short"),
    "sohrabi-yu": ("#117733", "8", "dotted"),
    "phase-refined": ("#AA4499", "h", "short"),
    "hybrid-bd": ("#5F9EA0", "X", "mixed"),
    "two-phase": ("#B8860B", "v", "long"),
    "focused": ("#2E8B57", "s", "short"),
    "learned-focusing": ("#C71585", "d", "solid"),
    "strongest-users": ("#117733", "<", "long"),
    "random-users": ("#CC6677", ">", "dotted"),
    "learned": ("#D55E00", "*", "solid"),
    "learned-sweep": ("#EE7733", "P", "solid"),
    "learned-steering": ("#CC3311", "^", "solid"),
    "learned-refined": ("#8B1A1A", "h", "solid"),
    "learned-probe": ("#B2182B", "p", "solid"),
    "learned-probe-steering": ("#EE3377", "s", "solid"),
    "probe-subsampled": ("#8C6D31", "x", "dotted"),
    "probe-matched": ("#44AA99", "d", "short"),
    "probe-hierarchical": ("#56B4E9", "H", "mixed"),
    "probe-steering": ("#225555", "v", "long"),
}
OWN_COLOUR = "#E4003A"  # of the first scheme that is not built in
_OWN = [(OWN_COLOUR, "o", "solid"), ("#5B21B6", "D", "solid"), ("#00A0B0", "s", "solid"), ("#8A5A00", "^", "solid")]
_STANDING_OUT = {"linewidth": 2.0, "zorder": 5, "markeredgecolor": "white", "markeredgewidth": 0.5}
_SPARE_COLOURS = ("#7B3294", "#A6611A", "#018571", "#E7298A", "#4D4D4D", "#66A61E", "#1B4F9C")
_SPARE_MARKERS = ("1", "2", "3", "4", (4, 1, 0), (6, 1, 0), (3, 1, 0), (8, 2, 0))
_SPARES = (_SPARE_COLOURS, _SPARE_MARKERS, tuple(_DASHES))  # their lengths have no common factor
_SPARE_LOOKS = len(_SPARE_COLOURS) * len(_SPARE_MARKERS) * len(_DASHES)
_RC: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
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
_SMALL: Any = {"font.size": 8, "legend.fontsize": 7, "lines.linewidth": 1.1, "lines.markersize": 4.5}


def styles_of(rows: Iterable[Row]) -> dict[str, dict[str, Any]]:
    """The colour, marker and dashes of each scheme, with those that the user asked for."""
    rows = list(rows)
    found = styles({row.scheme: row.method or row.scheme for row in rows})
    return found | {row.scheme: found[row.scheme] | asked_for(row.style) for row in rows if row.style}


def asked_for(words: str) -> dict[str, Any]:
    """Line properties from words in any order, such as "black s dotted 2": colour, marker, dashes and width."""
    found: dict[str, Any] = {}
    for word in words.replace(",", " ").split():
        if word in _DASHES or word in ("-", "--", "-.", ":", "dashed", "dashdot"):
            found["linestyle"] = _DASHES.get(word, word)
        elif re.fullmatch(r"\d+\.?\d*", word):
            found["linewidth"] = float(word)
        elif word in MarkerStyle.markers:
            found["marker"] = word
        elif is_color_like(word):
            found["color"] = word
        else:
            raise InputError(
                f"Cannot read '{word}' in the style '{words}'; give a colour (red, #0072B2), a marker (o, s, ^), "
                f"dashes ({', '.join(_DASHES)}) or a line's width."
            )
    return found


def styles(methods: Mapping[str, str] | Iterable[str]) -> dict[str, dict[str, Any]]:
    """Line properties by label. They follow from the label's method, so a new label changes none; no two are alike.

    A scheme that is not built in is the reader's own. It gets a thick line with filled markers, on top of the others.
    """
    methods = dict(methods) if isinstance(methods, Mapping) else {label: label for label in methods}
    looks: dict[str, Any] = {}
    slots: list[int] = []
    own = [label for label, method in methods.items() if method.partition("(")[0] not in _BUILT_IN][: len(_OWN)]
    looks |= dict(zip(own, _OWN, strict=False))
    # A scheme's own look goes to its plain form, or else to its first variant.
    for label in sorted(
        (label for label in methods if label not in own), key=lambda label: methods[label] not in _BUILT_IN
    ):
        look: Any = _BUILT_IN.get(methods[label].partition("(")[0])
        if look is None or look in looks.values():
            first = zlib.crc32(methods[label].encode())
            order = [(first + step) % _SPARE_LOOKS for step in range(_SPARE_LOOKS)]
            apart = (n for n in order if all((n - other) % len(spare) for other in slots for spare in _SPARES[:2]))
            slots.append(next(itertools.chain(apart, (n for n in order if n not in slots), order)))
            look = tuple(spare[slots[-1] % len(spare)] for spare in _SPARES)
        looks[label] = look
    found = {}
    for label in methods:
        colour, marker, dashes = looks[label]
        weight = _STANDING_OUT if label in own else {"markerfacecolor": "none"}
        found[label] = {"color": colour, "marker": marker, "linestyle": _DASHES[dashes], **weight}
    return found


def check_math(texts: Iterable[str]) -> None:
    """Refuse ``texts`` with a formula that Matplotlib cannot set."""
    for text in texts:
        try:
            MathTextParser("path").parse(text)
        except ValueError:
            raise InputError(f"Matplotlib cannot set the formula '{text}'; correct it, or leave out --math.") from None


class Sheet(Figure):
    """A figure that keeps this look whenever it is saved, so that a user's PDF equals a command's."""

    look: Any = None

    def lay_out(self) -> None:
        if (engine := self.get_layout_engine()) is not None:
            self.set_dpi(_RC["savefig.dpi"])
            engine.execute(self)
            self.set_layout_engine(None)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        engine = self.get_layout_engine()
        dpi = self.dpi
        with _in(self.look):
            self.lay_out()
            super().savefig(*arguments, **options)
        self.set(layout_engine=engine, dpi=dpi)


@contextlib.contextmanager
def _in(look: Any) -> Iterator[None]:
    with matplotlib.rc_context(look), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")  # missing glyphs get a warning of our own
        yield


@contextlib.contextmanager
def canvas(size: tuple[float, float], math: bool = False) -> Iterator[Sheet]:
    """A figure of ``size`` inches in this look. With ``math``, text between dollar signs is a formula."""
    look = _RC | (_SMALL if size in SIZES.values() else {}) | {"text.parse_math": math}
    with _in(look):
        figure = Sheet(figsize=size, layout="constrained")
        figure.look = look
        yield figure
        fonts.cover(figure)


@contextlib.contextmanager
def drawing(path: Path, size: tuple[float, float] = (4.8, 3.8), math: bool = False) -> Iterator[Figure]:
    """A :func:`canvas`, saved on leaving as ``path`` with .pdf and with .png."""
    with canvas(size, math) as figure:
        yield figure
    with _in(figure.look):
        figure.lay_out()  # one layout serves both files, and spares each a trial drawing
    for suffix, options in (("pdf", {}), ("png", {"pil_kwargs": {"compress_level": 3}})):
        with replacing(path.with_name(f"{path.name}.{suffix}")) as file:
            figure.savefig(file, format=suffix, **options)


def legend(figure: Figure, handles: dict[str, Any], columns: int = 4, notes: Sequence[str] = ()) -> None:
    """Below the axes, where it covers no curve, in as many columns as fit. The figure grows to hold it."""
    if not handles:
        return
    size = matplotlib.rcParams["legend.fontsize"]
    title = "\n".join(textwrap.fill(note, int(125 * figure.get_figwidth() / size)) for note in notes) or None
    look: Any = {"loc": "outside lower center", "title": title, "title_fontsize": size, "borderpad": 0}
    look |= {"handlelength": 2.4, "handletextpad": 0.5, "columnspacing": 1.0, "labelspacing": 0.25}
    for count in range(min(columns, len(handles)), 0, -1):
        made = figure.legend(list(handles.values()), list(handles), ncols=count, **look)
        box = made.get_window_extent()
        if count == 1 or box.width < 0.97 * figure.bbox.width:
            break
        made.remove()
    figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)


@dataclass(frozen=True)
class Figures:
    """A report's figures, each of which is written to ``out`` in all ``sizes``."""

    out: Path
    sizes: Sequence[str]
    math: bool

    def named(self, name: str) -> Iterator[Figure]:
        """One in each size, saved once the caller has drawn it."""
        for size in self.sizes:
            with drawing(self.out / f"{name}_{size.replace('-', '_')}", SIZES[size], self.math) as figure:
                yield figure
