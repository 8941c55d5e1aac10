"""The one way to compile a numerical kernel."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = "Compiling the numerical kernels. This takes up to half a minute, once."


def kernel(function: Function) -> Function:
    """Compile `function` with numba at its first call and cache the result on disk.

    Division by zero gives infinity or NaN, as in NumPy. The cache notices an edit to a kernel's own file only:
    after editing a kernel that another file calls, delete the caller's `__pycache__`.
    """
    return cast(Function, numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)(function))


def inner_kernel(function: Function) -> Function:
    """A function that kernels call, and which is compiled into them. Called from Python, it runs as Python."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)(function))


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """Compiling makes millions of objects, and at its usual pace the garbage collector takes a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], 50_000))
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def announcing_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once if a kernel is compiled in this block, rather than loaded from the cache."""
    pending = [announce]

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
