"""Compilation and threading, common to all kernels."""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any

import numba
import torch
from numba.core import event

from mmhp.base.ranks import is_first_process
from mmhp.kernels import threads

prange: Any = numba.prange


def kernel(inline: bool = False, parallel: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile with Numba, and cache the result on disk where there is a writable place."""

    def compile_it(function: Callable[..., Any]) -> Any:
        options = {
            "parallel": parallel,
            "inline": "always" if inline else "never",
            "nogil": True,
            "error_model": "numpy",
            "fastmath": {"contract"},
            "no_cfunc_wrapper": True,
        }
        try:
            return numba.njit(function, cache=True, **options)
        except RuntimeError:  # neither the install nor the user's cache folder can be written
            return numba.njit(function, **options)

    return compile_it


def threaded(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel whose ``prange`` loop runs on as many threads as torch has, where that is safe.

    Numba's thread pools abort the process if they are entered after a fork, or from two threads at once. Such a call
    takes a serial build of the same code, which gives the same bits.
    """
    twin = types.FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ = f"{function.__qualname__}_serial"  # its own entry in the cache
    parallel, serial = kernel(parallel=True)(function), kernel()(twin)

    @functools.wraps(function)
    def run(*arguments: Any) -> None:
        with threads.pool() as free:
            if free:
                _match_torch()
            (parallel if free else serial)(*arguments)

    return run


def _match_torch() -> None:
    wanted = torch.get_num_threads()
    count = min(wanted, numba.config.NUMBA_NUM_THREADS)
    if numba.get_num_threads() != count:
        numba.set_num_threads(count)
    if torch.get_num_threads() != wanted:  # Numba's start-up resets the OpenMP pool that it shares with torch
        torch.set_num_threads(wanted)


class _Notice(event.Listener):
    """Says once why nothing seems to happen. Loading from the cache is no such event."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mmhp."):
            self.given = True
            if is_first_process():
                print("Compiling mmhp's fast kernels, once; this can take a minute.", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
