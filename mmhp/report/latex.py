"""A table as a LaTeX float that fits a two-column page. It needs the package booktabs, and no other."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mmhp.base.errors import warn
from mmhp.report.tables import Table

# In points. These are the two-column article class's, which is narrower than IEEE's.
_COLUMN = 226
_PAGE = 465
_GAP = 3  # on each side of a cell
# The widths of characters in 8 pt Computer Modern, which is wider than Times.
_WIDTHS = {
    **dict.fromkeys("ijl.,:;'!|[] ", 2.7),
    **dict.fromkeys("frst()-", 3.4),
    **dict.fromkeys("mwMW%", 7.8),
    **dict.fromkeys("ABCDEFGHKLNOPQRSTUVXYZ+−=×<>&#", 6.7),
    **dict.fromkeys("0123456789acegoz/*", 4.3),
}
_OTHER_WIDTH = 4.8
_BOLDER = 1.16
_TIGHT_ROWS = 40  # From so many on, rows stand closer together.
_MOST_ROWS = 56  # A page then holds so many.
_LONGEST_LINE = 44  # characters of a label
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # after a line's end they would be its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "±": r"$\pm$",
    "×": r"$\times$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(), strict=True))  # fmt: skip # noqa: E501, SIM905


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isprintable() and all(mark in _ACCENTS for mark in marks):
        return "".join(f"\\{_ACCENTS[mark]}{{" for mark in marks) + letter + "}" * len(marks)
    warn("A label has characters that plain LaTeX lacks, so table.tex gives their code points; relabel with --labels.")
    return f"U+{ord(character):04X}"


def _latex(text: str, math: bool) -> str:
    """With ``math``, what stands between two dollar signs is left as it is."""
    parts = re.split(r"(\$[^$]+\$)", text) if math else [text]
    return "".join(
        part if at % 2 else re.sub("-(?=-)", "-{}", "".join(map(_latex_character, part.replace("–", "-"))))
        for at, part in enumerate(parts)
    )


def _lines(text: str) -> list[str]:
    if "$" in text:  # a formula is not broken
        return text.split("\n")
    return [part for line in text.split("\n") for part in textwrap.wrap(line, _LONGEST_LINE, break_on_hyphens=False)]


def _widths(table: Table) -> list[float]:
    """Of each column, with its gaps."""

    def width(text: str, bold: bool) -> float:
        sizes = [sum(_character_width(c) for c in line.replace(" ± ", "×")) for line in _lines(text)]
        return max(sizes, default=0) * (_BOLDER if bold else 1) + 2 * _GAP

    rows = [(row, at in table.stressed) for at, row in enumerate(table.rows) if len(row) > 1] + [(table.headers, False)]
    found = [max(width(row[at], bold and not at) for row, bold in rows) for at in range(len(table.headers))]
    return [found[0] + _indent(table), *found[1:]]


def _indent(table: Table) -> int:
    """In points, of the rows under a heading."""
    return 6 if any(len(row) < len(table.headers) for row in table.rows) else 0


def _character_width(character: str) -> float:
    plain = character.isascii() or character in _LATEX or character in _GREEK or ord(character) < 0x250
    return 6.7 if character == "-" else _WIDTHS.get(character, _OTHER_WIDTH if plain else 32)  # 32 for a code point


def _blocks(table: Table, room: float) -> Iterator[list[int]]:
    """The columns in runs that fit, each led by the first."""
    widths = _widths(table)
    block = [0]
    for at in range(1, len(widths)):
        if len(block) > 1 and sum(widths[place] for place in (*block, at)) - 2 * _GAP > room:
            yield block
            block = [0]
        block.append(at)
    yield block


def latex(*forms: Table, math: bool = False) -> str:
    """A LaTeX table. Of ``forms``, which hold the same numbers, it takes the first that fits a column, or spans the
    page.

    A table that is too wide for the page too is cut into blocks, one under the other. One that is too
    long becomes two floats.
    """
    layouts = [(table, room, list(_blocks(table, room))) for room in (_COLUMN, _PAGE) for table in forms]
    whole = (layout for layout in layouts if len(layout[2]) == 1)
    table, room, blocks = next(whole, None) or min(layouts[len(forms) :], key=lambda layout: len(layout[2]))
    height = len(blocks) * (len(table.rows) + 3)
    if height > _MOST_ROWS + 3 and len(table.rows) > 1:
        middle = len(table.rows) // 2
        first = replace(table, rows=table.rows[:middle], notes=())
        rest = replace(table, rows=table.rows[middle:], stressed=[at - middle for at in table.stressed])
        return "\n".join(latex(half, math=math) for half in (first, rest))
    kind = "table" if room == _COLUMN else "table*"
    notes = " ".join(_latex(note, math) for note in table.notes)
    lines = [r"% Needs \usepackage{booktabs}", f"\\begin{{{kind}}}[t]", r"\centering", r"\footnotesize"]
    lines += [f"\\setlength{{\\tabcolsep}}{{{_GAP}pt}}"]
    if height > _TIGHT_ROWS:
        lines.append(r"\renewcommand{\arraystretch}{0.82}")
    if table.title:
        lines.append(f"\\caption{{{_latex(table.title, math)}}}")
    lines += ["\n\\par\\medskip\n".join("\n".join(_tabular(table, block, math)) for block in blocks)]
    if notes:
        lines.append(f"\\par\\smallskip\\parbox{{\\linewidth}}{{\\raggedright {notes}}}")
    return "\n".join([*lines, f"\\end{{{kind}}}", ""])


def _tabular(table: Table, places: list[int], math: bool) -> Iterator[str]:
    def words(text: str, place: int, anchor: str) -> str:
        lines = [_latex(line, math) for line in _lines(text)]
        side = "l" if place < table.left else "r"
        stacked = " \\\\ ".join(lines)
        table_of_lines = f"\\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stacked}\\end{{tabular}}"
        return stacked if len(lines) < 2 else table_of_lines

    def cell(row: Sequence[str], place: int, stressed: bool) -> str:
        if place >= table.left and re.fullmatch(r"[-+\d.e ±%]+", row[place]):
            return "$" + row[place].replace(" ± ", r"{\pm}").replace("%", r"\%") + "$"
        found = words(row[place], place, "t")
        return f"\\textbf{{{found}}}" if stressed and not place else found

    yield f"\\begin{{tabular}}{{@{{}}{''.join('l' if place < table.left else 'r' for place in places)}@{{}}}}"
    yield from (r"\toprule", " & ".join(words(table.headers[at], at, "b") for at in places) + r" \\", r"\midrule")
    for number, row in enumerate(table.rows):
        if len(row) == 1:
            yield f"\\multicolumn{{{len(places)}}}{{@{{}}l}}{{\\emph{{{_latex(row[0], math)}}}}} \\\\"
        else:
            indent = f"\\hspace*{{{_indent(table)}pt}}" if _indent(table) else ""
            yield indent + " & ".join(cell(row, at, number in table.stressed) for at in places) + r" \\"
    yield from (r"\bottomrule", r"\end{tabular}")
