"""Tables for the terminal. Cells are plain text: nothing in a user's label is read as markup."""

import re
import shutil
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len, chop_cells

_GAP = "  "
_NARROWEST = 12  # to which a column of text is wrapped


@dataclass(frozen=True)
class Table:
    """The first ``left`` columns are text and the rest numbers. ``notes`` stand under it.

    A row of one cell is a heading for the rows that follow. The rows numbered in ``stressed`` stand out.
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1
    notes: Sequence[str] = ()
    stressed: Collection[int] = ()


def show(*items: Table | str) -> None:
    """Print sentences and tables within the terminal's width. A line that starts with a space is left whole."""
    width = shutil.get_terminal_size().columns
    for item in items:
        if isinstance(item, Table):
            print("\n".join(render(item, width)))
        else:
            print(item if item[:1] == " " else _filled(item, width))


def _filled(text: str, width: int) -> str:
    return textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def render(shown: Table, width: int) -> Iterator[str]:
    """Text wraps, and numbers never do. Columns that find no room go to a further block."""
    rows = [[f"> {row[0]}", *row[1:]] if at in shown.stressed else row for at, row in enumerate(shown.rows)]
    full = [row for row in rows if len(row) == len(shown.headers)]
    columns = list(zip(shown.headers, *full, strict=True))
    widths = [max(cell_len(line) for cell in column for line in cell.split("\n")) for column in columns]
    for place, column in list(enumerate(columns))[shown.left :]:  # a header wraps to its numbers
        longest = min(width // 3, max(map(cell_len, column[0].split() or [""])))
        widths[place] = min(widths[place], max(_NARROWEST, longest, *map(cell_len, column[1:])))

    def total(places: Iterable[int]) -> int:
        return sum(widths[place] + len(_GAP) for place in places) - len(_GAP)

    for place in range(shown.left):
        widths[place] = min(widths[place], max(_NARROWEST, 2 * width // 5 + 4))
    # The first columns that tell the rows apart lead every block.
    apart = (count for count in range(1, shown.left) if len({tuple(row[:count]) for row in full}) == len(full))
    keys = list(range(next(apart, max(1, shown.left))))
    blocks = [[*keys]]
    for place in range(len(keys), len(columns)):
        # Numbers that could all stand together are not parted.
        together = place == shown.left and total([*keys, *range(place, len(columns))]) <= width
        if total([*blocks[-1], *range(place, len(columns) if together else place + 1)]) > width and len(
            blocks[-1]
        ) > len(keys):
            blocks.append([*keys])
        blocks[-1].append(place)
    yield from ("", _filled(shown.title, width))
    for number, block in enumerate(blocks):
        if number:
            yield ""
        for at, row in enumerate([shown.headers, *rows]):
            if len(row) < len(shown.headers):
                yield f"─ {row[0]} ".ljust(total(block), "─")
                continue
            cells = [_wrapped(row[place], widths[place]) for place in block]
            height = max(map(len, cells))
            cells = [cell + [""] * (height - len(cell)) if at else [""] * (height - len(cell)) + cell for cell in cells]
            for line in zip(*cells, strict=True):
                pads = [" " * (widths[place] - cell_len(text)) for place, text in zip(block, line, strict=True)]
                parts = zip(block, line, pads, strict=True)
                yield _GAP.join(text + pad if place < shown.left else pad + text for place, text, pad in parts).rstrip()
            if at == 0 and not (rows and len(rows[0]) < len(row)):  # a heading below is a rule itself
                yield "─" * total(block)
    yield from (*(_filled(note, width) for note in shown.notes), "")


def _wrapped(cell: str, width: int) -> list[str]:
    lines = []
    for line in cell.split("\n"):
        fits = cell_len(line) <= width
        parts = [line] if fits else textwrap.wrap(line, width, break_long_words=False, break_on_hyphens=False)
        for part in parts:
            for piece in [part] if cell_len(part) <= width else filter(None, re.split(r"(?=\()", part)):
                lines += chop_cells(piece, width) or [""]
    return lines
