"""The experiments of two papers on several streams, and what their authors' code gives."""

import math
from dataclasses import dataclass
from typing import Any

_MOST_DRAWS = 1000


@dataclass(frozen=True)
class PublishedCase:
    """One paper's figure of the sum-rate against the SNR.

    Attributes:
        title: the authors and the sizes.
        settings: those of ``mmhp evaluate``, but for the SNRs.
        total_snrs_db: the paper's SNRs, which are of the total power. mmhp's SNR is that of one user.
        theirs: by scheme and SNR, the sum-rates that the authors' own code gives.
    """

    title: str
    settings: dict[str, Any]
    total_snrs_db: range
    theirs: dict[str, dict[int, float]]

    @property
    def offset_db(self) -> float:
        """How far the total power lies above that of one user."""
        return 10 * math.log10(self.settings["users"])

    def run_settings(self, draws: int, seed: int) -> dict[str, Any]:
        """The settings of its run."""
        snr_db = [total - self.offset_db for total in self.total_snrs_db]
        return self.settings | {"subcarriers": 1, "snr_db": snr_db, "draws": min(draws, _MOST_DRAWS), "seed": seed}


CASES = {
    "yu": PublishedCase(
        "Yu et al.: 12 × 12 to 6 × 6, 3 streams",
        {
            "preset": "clustered",
            "array": "12x12",
            "user_array": "6x6",
            "users": 1,
            "streams": 3,
            "schemes": ["pe-altmin(ends=both)", "fully-digital(ends=both)"],
        },
        range(-30, 11, 5),
        {"pe-altmin(ends=both)": {-10: 14.74, 0: 24.56}, "fully-digital(ends=both)": {-10: 15.70, 0: 25.55}},
    ),
    "ni-dong": PublishedCase(
        "Ni and Dong: 256 to 16, 8 users, 2 streams",
        {
            "preset": "rayleigh",
            "antennas": 256,
            "user_antennas": 16,
            "users": 8,
            "streams": 2,
            "schemes": ["hybrid-bd"],
        },
        range(-30, 1, 5),
        {"hybrid-bd": {-10: 19.09, 0: 60.69}},
    ),
}
