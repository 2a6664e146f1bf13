"""A table of gains as a heat map, with the number in each cell."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes


def heat_map(
    axes: Axes, values: Sequence[Sequence[float]], rows: Sequence[str], columns: Sequence[str], reach: float
) -> None:
    """Gains are blue and losses red, and dark from ``reach`` on. NaN leaves a cell empty."""
    axes.imshow(values, "RdBu", aspect="auto", vmin=-1.6 * reach, vmax=1.6 * reach, interpolation="nearest")
    for row, line in enumerate(values):
        for column, value in enumerate(line):
            if not math.isnan(value):
                colour = "white" if abs(value) > 1.05 * reach else "black"
                text = f"{value:+.1f}".replace("-", "−")
                axes.text(column, row, text, ha="center", va="center_baseline", color=colour)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.grid(False)
    axes.spines[:].set_visible(False)
