"""The cases of the leaderboard. Once a version has stored a case, its settings never change."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mmhp.base import defaults
from mmhp.base.shipped import shipped_folder
from mmhp.measures.costs import NET_SUM_RATE
from mmhp.measures.every_user import EDGE_RATE, FAIR_RATE
from mmhp.measures.kinds import Measure
from mmhp.measures.rates import SUM_RATE
from mmhp.measures.throughput import THROUGHPUT

DRAWS = 320
EXACT = "exact"
NOISY = "noisy"


@dataclass(frozen=True)
class Case:
    """One set of conditions on the leaderboard.

    Attributes:
        title: the heading of its column.
        settings: as for ``mmhp evaluate``.
        family: cases of one family share a table and a figure.
        note: what a reader of that table must know of it.
        measure: what its rows are ranked by.
        beside: further measures that are stored and shown.
        draws: how many are stored.
        antenna_pairs: the base station's antennas times a user's. The exact channel costs so many beams.
    """

    title: str
    settings: dict[str, Any]
    family: str = EXACT
    note: str = ""
    measure: Measure = SUM_RATE
    beside: tuple[Measure, ...] = ()
    draws: int = DRAWS
    antenna_pairs: int = defaults.ANTENNAS

    @property
    def is_noisy(self) -> bool:
        """Whether its sweep has noise."""
        return "noisy_sweep" in self.settings

    @property
    def stands_alone(self) -> bool:
        """Whether it poses a problem of its own, so that it shares its table with no other case."""
        return self.family not in (EXACT, NOISY)

    @property
    def has_streams(self) -> bool:
        """Whether each user has several antennas and streams."""
        return "streams" in self.settings

    @property
    def has_slots(self) -> bool:
        """Whether a scheduler picks its users."""
        return "slots" in self.settings


def munich_file() -> Path:
    """The shipped file of ray-traced channels."""
    return shipped_folder("examples") / "munich_28ghz_subset.npy"


_PRACTICE = {"preset": "umi", "noisy_sweep": True, "pilots": 16, "speed_kmh": 3, "age_ms": 5}
_HISTORY = _PRACTICE | {"history": 8, "period_ms": 5}
_PANEL = {"array": "8x16", "upright": True, "snr_db": None, "tx_power_dbm": [23, 33], "noise_figure_db": 10}
_DEPLOYED = _HISTORY | _PANEL | {"drift_deg": 10}
_ONE_LINK = {"array": "12x12", "user_array": "6x6", "users": 1, "subcarriers": 1, "streams": 3}
_NEAR = {"near_field": True, "distance_m": 5, "max_distance_m": 20, "nearest_m": 4}

CASES = {
    "paper": Case("paper", {"preset": "paper"}),
    "umi": Case("UMi", {"preset": "umi"}),
    "umi-8x16": Case("UMi 8×16", {"preset": "umi", "array": "8x16"}),
    "cdl-c": Case("CDL-C", {"preset": "cdl-c"}),
    "munich": Case("Munich", {"channels": str(munich_file()), "layout": "sionna-rt"}),
    "umi-practice": Case(
        "UMi in practice",
        _PRACTICE,
        NOISY,
        note="In practice means a noisy sweep, 16 pilots, and beams 5 ms old at 3 km/h.",
    ),
    "umi-history": Case("UMi history", _HISTORY, NOISY, note="History is that with eight sweeps 5 ms apart."),
    "umi-deployed": Case(
        "UMi deployed",
        _DEPLOYED,
        NOISY,
        note="Deployed is a history on 8×16, with upright users, path loss and a drift of 10 degrees.",
    ),
    "umi-dual": Case(
        "UMi dual",
        _DEPLOYED | {"polarizations": 2, "co_phases": 4, "sweep_power": "full"},
        NOISY,
        note="Dual is the deployed panel in two polarisations, with four co-phases and sweeps at full power.",
        antenna_pairs=256,
    ),
    "point-to-point": Case(
        "Point to point",
        {"preset": "clustered", "combiner": "eigen", "snr_db": [-10, 0]} | _ONE_LINK,
        "point_to_point",
        note="Point to point is one user with three streams on one subcarrier, from 12×12 to 6×6 antennas.",
        antenna_pairs=144 * 36,
    ),
    "umi-streams": Case(
        "UMi streams",
        {"preset": "umi", "users": 8, "user_antennas": 4, "streams": 2, "combiner": "eigen"},
        "streams",
        note="Streams has 8 users of 4 antennas, with two streams each.",
        antenna_pairs=128 * 4,
    ),
    "near-field": Case(
        "Near field",
        {"preset": "paper", "antennas": 256, "coherence_symbols": 10_000} | _NEAR,
        "near_field",
        note="The near field has 256 antennas, and users 5 to 20 m away. Each beam takes one of 10,000 symbols.",
        measure=NET_SUM_RATE,
        beside=(SUM_RATE,),
        antenna_pairs=256,
    ),
    "cell": Case(
        "Cell",
        {"preset": "umi", "users": 32, "rf_chains": 8, "slots": 40, "throughput": True} | _PANEL,
        "cell",
        note="The cell is UMi on 8×16 with path loss, and has 32 upright users, 8 RF chains and 40 slots in a draw.",
        measure=FAIR_RATE,
        beside=(THROUGHPUT, EDGE_RATE),
        draws=80,
    ),
}
