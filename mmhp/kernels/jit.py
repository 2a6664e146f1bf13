"""Compilation and threading, common to all kernels."""

import ctypes
import functools
import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from mmhp.base import forks
from mmhp.base.ranks import is_first_process
from mmhp.base.timing import CLOCK

_POOL = threading.Lock()

# On macOS, Numba's OpenMP would be a second one beside torch's, which can abort the process. Its own pool needs none.
if sys.platform == "darwin" and numba.config.THREADING_LAYER == "default":
    numba.config.THREADING_LAYER = "workqueue"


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


@intrinsic
def _call(typing: Any, address: Any, worker: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [args[1].type]).as_pointer()
        builder.call(builder.inttoptr(args[0], kind), [args[1]])
        return context.get_dummy_value()

    return numba.void(numba.uintp, numba.int64), generate


@kernel(parallel=True)
def _launch(address: int, workers: int) -> None:
    for worker in numba.prange(workers):
        _call(address, np.int64(worker))


_TASKS: list[Callable[[int], None]] = []  # the one that holds the pool
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)(lambda worker: _TASKS[0](worker))
_ADDRESS = ctypes.cast(_CALLBACK, ctypes.c_void_p).value


def threaded(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel ``(begin, end, ...)``, called as ``(count, ...)``: the items are shared out among torch's threads.

    One small parallel loop starts all kernels, which spares each a parallel and a serial build.
    Where its threads are OpenMP's, like torch's, the two do not compete. Numba can abort the process if its pool is
    entered after a fork, or from two threads at once, so such a call does all items itself.
    """
    compiled = kernel()(function)

    @functools.wraps(function)
    def run(count: int, *arguments: Any) -> None:
        workers = min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS, count)
        if workers < 2 or forks.is_child() or not _POOL.acquire(blocking=False):
            compiled(0, count, *arguments)
            return
        outcomes: list[BaseException | None] = []

        def task(worker: int) -> None:
            try:
                outcomes.append(compiled(worker * count // workers, (worker + 1) * count // workers, *arguments))
            except BaseException as error:  # it cannot travel through compiled code
                outcomes.append(error)

        try:
            compiled(0, 0, *arguments)  # any compiling happens here, where Ctrl-C can reach it
            _match_torch()
            _TASKS.append(task)
            _launch(_ADDRESS, workers)
        finally:
            _TASKS.clear()
            _POOL.release()
        if len(outcomes) < workers or any(outcomes):
            raise next(filter(None, outcomes), KeyboardInterrupt())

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


class _OffTheClock(event.Listener):
    """Numba holds its lock while it compiles, and while it loads from its cache."""

    def on_start(self, started: Any) -> None:
        CLOCK.stop()

    def on_end(self, ended: Any) -> None:
        CLOCK.start()


event.register("numba:compile", _Notice())
event.register("numba:compiler_lock", _OffTheClock())
