"""A result or a run as a figure and as a table, in Python and in Jupyter."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

from mmhp.base.errors import one_of
from mmhp.experiment.results.rows import Row
from mmhp.report import choice, markup, wording
from mmhp.report.quantities import quantity
from mmhp.report.summary_tables import summary_tables


def html(rows: Sequence[Row], heading: str) -> str:
    """The summary's tables, as a notebook shows them."""
    return (heading and f"<p>{heading}</p>") + "".join(map(markup.web, summary_tables(rows)))


def figure(
    rows: Sequence[Row],
    x: str | None,
    y: str,
    ax: Any,
    schemes: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    size: str | None = None,
    at: Mapping[str, Any] | None = None,
    styles: Mapping[str, str] | None = None,
    math: bool = False,
) -> Any:
    """Draw the figure of ``plot()``, which explains the arguments."""
    from mmhp.report import curves, style

    y = quantity(y)
    rows, x = choice.along(choice.narrowed(rows, schemes, labels, styles, x), x, y, at)
    if ax is not None:
        if x is None:
            curves.points(ax, rows, y)
        else:
            handles = curves.against(ax, rows, x, y)
            terms = ", ".join(wording.common_terms(rows))
            ax.legend(list(handles.values()), list(handles), title=terms if title is None else None)
        ax.set_title(title or "")
        return ax.figure
    with style.canvas((4.8, 3.8) if size is None else style.SIZES[one_of("size", size, style.SIZES)], math) as made:
        curves.compose(made, rows, x, y, title)

    def png() -> bytes:
        made.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()

    vars(made)["_repr_png_"] = png  # Jupyter then shows it without pyplot
    return made
