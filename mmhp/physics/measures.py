"""What is measured of each draw, from the arrays of one scheme at one SNR. A summary gives their means."""

from collections.abc import Mapping

import numpy as np

OF_RATES = ("sum_rate", "min_rate", "fairness")
OF_BEAMS = ("beam_loss_db", "best_beam_pct", "within_1db_pct")
_NO_LOSS_DB = 1e-4  # rounding, where a beam off the codebook is a codeword after all


def served_rates(rates: np.ndarray, served: np.ndarray | None) -> np.ndarray:
    return rates if served is None else np.take_along_axis(rates, served.astype(np.intp), 1)


def jain(rates: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Jain's index (Σr)² / (U Σr²) of ``rates`` [draw, user], whose sums are ``totals``."""
    squares = np.einsum("du,du->d", rates, rates, dtype=np.float64) * rates.shape[1]
    return np.divide(totals.astype(np.float64) ** 2, squares, out=np.ones(len(rates)), where=squares > 0)


def beam_measures(losses_db: np.ndarray) -> dict[str, np.ndarray]:
    """From the served users' ``losses_db`` [draw, stream]."""
    found = (losses_db.mean(1, np.float64), 100 * (losses_db <= _NO_LOSS_DB).mean(1), 100 * (losses_db <= 1).mean(1))
    return dict(zip(OF_BEAMS, found, strict=True))


def measures(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """All that apply, each [draw]."""
    rates = arrays["user_rate"]
    found = (rates.sum(1), served_rates(rates, arrays.get("served")).min(1), jain(rates, rates.sum(1)))
    losses = arrays.get("beam_loss_db")
    return dict(zip(OF_RATES, found, strict=True)) | ({} if losses is None else beam_measures(losses))
