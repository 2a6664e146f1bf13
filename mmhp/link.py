"""The link as pure, differentiable tensor functions, under their public name. They are defined in ``physics/``."""

import importlib
import sys

from mmhp.physics.capacity import sum_capacity
from mmhp.physics.precoding import mmse_precoder, zf_precoder
from mmhp.physics.rate import interference_free_scores, snr_factor, sum_rate, user_rates
from mmhp.physics.stages import waterfilling_precoder, whitened_mmse_precoder, wmmse_precoder

# This module was once a folder, and programs may import from the files that it had.
_FORMER_FILES = "band capacity channel codebook combining energy precoding quality rate stages standard"
for _name in _FORMER_FILES.split():
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = importlib.import_module(f"mmhp.physics.{_name}")

__all__ = [
    "interference_free_scores",
    "mmse_precoder",
    "snr_factor",
    "sum_capacity",
    "sum_rate",
    "user_rates",
    "waterfilling_precoder",
    "whitened_mmse_precoder",
    "wmmse_precoder",
    "zf_precoder",
]
