"""Writes tables into the manual, between two marks that name the table and its script."""

import sys
from pathlib import Path

from mmhp.base.atomic import write_text
from mmhp.report import markup
from mmhp.report.tables import Table

DOCS = Path(__file__).resolve().parent.parent / "docs"
END = "<!-- end -->"


def write_into(page: str, key: str, *items: Table | str) -> None:
    path = DOCS / f"{page}.md"
    start = f"<!-- {key}: written by eval/{Path(sys.argv[0]).name} -->"
    before, mark, rest = path.read_text("utf-8").partition(start)
    if not mark or END not in rest:
        raise SystemExit(f"Error: {path} lacks the marks {start} and {END}.")
    body = "\n".join(markup.markdown(item) if isinstance(item, Table) else f"{item}\n" for item in items)
    write_text(path, f"{before}{start}\n\n{body}\n{END}{rest.partition(END)[2]}")
