"""A table as Markdown or HTML. Labels stay text in both."""

import html
import re

from mmhp.report.tables import Table


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$~&#])", r"\\\1", text)


def markdown(table: Table) -> str:
    """``table`` as Markdown."""

    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    lines = [
        line([_markdown(text).strip().replace("\n", "<br>") for text in table.headers]),
        line(["---" if place < table.left else "---:" for place in range(len(table.headers))]),
    ]
    for at, row in enumerate(table.rows):
        cells = [_markdown(cell).replace("\n", "<br>") for cell in row] + [""] * (len(table.headers) - len(row))
        mark = "*" if len(row) == 1 else "**" if at in table.stressed else ""
        lines.append(line([f"{mark}{cells[0]}{mark}", *cells[1:]]))
    return "\n\n".join(filter(None, [_markdown(table.title), "\n".join(lines), *map(_markdown, table.notes)])) + "\n"


def web(table: Table) -> str:
    """``table`` as HTML."""

    def line(cells: "list[str] | tuple[str, ...]", tag: str) -> str:
        sides = ("left" if place < table.left else "right" for place in range(len(cells)))
        texts = (html.escape(cell).replace("\n", "<br>").replace("$", "<span>$</span>") for cell in cells)
        parts = [f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in zip(sides, texts, strict=True)]
        return f"<tr>{''.join(parts)}</tr>"

    body = "".join(line(list(row), "td") for row in table.rows)
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
    return f"<table><caption>{html.escape(table.title)}</caption>{line(list(table.headers), 'th')}{body}</table>{notes}"
