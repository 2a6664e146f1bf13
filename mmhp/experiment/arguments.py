"""Checks the arguments that the functions of the Python interface share."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from mmhp.base.errors import InputError
from mmhp.experiment.running.batches import checked_snrs


def one_snr(snr_db: Any, caller: str) -> float:
    """The SNR in dB for the function ``caller``, which takes only one."""
    first, *others = checked_snrs(snr_db)
    if others:
        raise InputError(f"{caller} takes one SNR; call it once for each, or use mmhp.evaluate.")
    return first


def complex_tensor(given: Any, name: str, axes: str) -> Tensor:
    """``given`` as a tensor with these axes, without a copy where none is needed."""
    if not isinstance(given, Tensor):
        array = np.asarray(given)
        if array.dtype.kind not in "iufc":
            raise InputError(
                f"{name} must be a complex tensor or array [{axes}]; for a file, use mmhp.load_channels(...).draw()."
            )
        usable = array.dtype.isnative and array.flags.writeable and min(array.strides, default=0) >= 0
        given = torch.from_numpy(array if usable else array.astype(array.dtype.newbyteorder("="), order="C"))
    count = axes.count(",")
    if (given.ndim < count if axes.startswith("...") else given.ndim != count + 1) or 0 in given.shape:
        raise InputError(
            f"{name} must be [{axes}], with no empty axis; got shape {tuple(given.shape)}. "
            "Add a missing axis with None."
        )
    if given.dtype == torch.complex32:
        raise InputError(f"{name} is complex32, which is too coarse; convert it to complex64.")
    return given.resolve_conj()
