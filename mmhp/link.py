"""The link as pure, differentiable tensor functions: the definition of every number that mmhp reports."""

from mmhp.physics.capacity import sum_capacity
from mmhp.physics.precoding import mmse_precoder, zf_precoder
from mmhp.physics.rate import interference_free_scores, snr_factor, sum_rate, user_rates
from mmhp.physics.stages import waterfilling_precoder, whitened_mmse_precoder, wmmse_precoder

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
