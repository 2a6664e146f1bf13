"""What results and runs share: their rows as a data frame, a figure and a notebook's table."""

from importlib import import_module
from typing import Any

from mmhp.experiment.summary import Row


class Views:
    def rows(self) -> list[Row]:
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """A ``pandas.DataFrame`` with the lines and columns of ``summary.csv``."""
        import pandas

        return pandas.DataFrame([row.columns() for row in self.rows()])

    def plot(self, x: str | None = None, y: str = "sum_rate", *, ax: Any = None, **options: Any) -> Any:
        """Draw a curve for each scheme, and return the Matplotlib figure.

        Args:
            x: "snr_db", "users" or a swept setting; by default the first that varies.
            y: "sum_rate", "gain", "rate_per_user", "energy_efficiency" or "net_sum_rate".
            ax: axes to draw on, in place of a new figure.
            **options: ``schemes`` (a list), ``labels`` (a dict, old to new), ``title``, ``size`` ("one-column" or
                "two-column"), and ``at``, a dict of the values at which the other swept settings are held.
        """
        return _report().figure(self.rows(), x, y, ax, **options)

    def _repr_html_(self) -> str:
        return str(_report().html(self.rows()))


def _report() -> Any:
    """The one call upwards, bound late, so that results need no Matplotlib until they are drawn."""
    return import_module("mmhp.report.notebook")
