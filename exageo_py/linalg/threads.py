"""The BLAS gets threads only for the engine's own large calls.

NumPy, SciPy and ScaLAPACK each bring a BLAS whose idle threads spin. One small product in NumPy
would otherwise take a core away from the tiles or the factorisation that follow it.
"""

import sys
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    limits: AbstractContextManager[Any] = _libraries(len(sys.modules)).limit(limits=1)
    return limits


def blas_threads(count: int) -> AbstractContextManager[Any]:
    """Within `one_blas_thread`. With a count of 1 it changes nothing, so any thread may call it."""
    return nullcontext() if count == 1 else _libraries(len(sys.modules)).limit(limits=count)


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> Any:
    """Searching for them takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController().select(user_api="blas")
