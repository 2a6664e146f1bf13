"""A table as LaTeX, Markdown or HTML. Labels stay text in all three."""

import html
import re
import unicodedata

from mmhp.base.errors import warn
from mmhp.report.tables import Table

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


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text.replace("–", "-"))))


def latex(table: Table) -> str:
    """A float that needs the package booktabs."""

    def header(text: str, place: int) -> str:
        lines = [_latex(line) for line in text.split("\n") if line]
        side, stacked = "l" if place < table.left else "r", " \\\\ ".join(lines)
        return stacked if len(lines) < 2 else f"\\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{stacked}\\end{{tabular}}"

    def cell(text: str, place: int) -> str:
        return (
            _latex(text)
            if place < table.left or not text
            else "$" + text.replace("±", r"\pm").replace("%", r"\%") + "$"
        )

    columns = len(table.headers)
    wide = sum(
        max(len(line) for text in column for line in text.split("\n")) + 2
        for column in zip(table.headers, *table.rows, strict=True)
    )
    kind = "table*" if wide > 62 else "table"
    body = [
        f"\\begin{{tabular}}{{{'l' * table.left}{'r' * (columns - table.left)}}}",
        r"\toprule",
        " & ".join(map(header, table.headers, range(columns))) + r" \\",
        r"\midrule",
        *(" & ".join(map(cell, row, range(columns))) + r" \\" for row in table.rows),
        r"\bottomrule",
        *(f"\\multicolumn{{{columns}}}{{l}}{{{_latex(note)}}} \\\\" for note in table.notes),
        r"\end{tabular}",
    ]
    caption = [f"\\caption{{{_latex(table.title)}}}"] if table.title else []
    start = [r"% Needs \usepackage{booktabs}", f"\\begin{{{kind}}}[t]", r"\centering", r"\footnotesize", *caption]
    return "\n".join([*start, *body, f"\\end{{{kind}}}", ""])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", text)


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        line([_markdown(text).strip().replace("\n", "<br>") for text in table.headers]),
        line(["---" if place < table.left else "---:" for place in range(len(table.headers))]),
        *(line(list(map(_markdown, row))) for row in table.rows),
    ]
    return "\n\n".join(filter(None, [_markdown(table.title), "\n".join(lines), *map(_markdown, table.notes)])) + "\n"


def web(table: Table) -> str:
    def line(cells: "list[str] | tuple[str, ...]", tag: str) -> str:
        sides = ("left" if place < table.left else "right" for place in range(len(cells)))
        texts = (html.escape(cell).replace("\n", "<br>").replace("$", "<span>$</span>") for cell in cells)
        return (
            "<tr>"
            + "".join(
                f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in zip(sides, texts, strict=True)
            )
            + "</tr>"
        )

    body = "".join(line(list(row), "td") for row in table.rows)
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
    return f"<table><caption>{html.escape(table.title)}</caption>{line(list(table.headers), 'th')}{body}</table>{notes}"
