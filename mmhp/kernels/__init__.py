"""Fused CPU versions of the hot steps.

:mod:`mmhp.kernels.dispatch` and :mod:`mmhp.kernels.rates` are the ways in. Numba loads only when a kernel runs.
"""
