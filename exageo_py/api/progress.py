"""Lines that say how far a long call has come."""

import sys
import time
from collections.abc import Callable

Progress = Callable[[str], None]


def silent(line: str) -> None:
    """Shows no progress."""


def progress_printer() -> Progress:
    """Prints lines, not a bar, since they mostly go to a job's log."""
    begun = time.perf_counter()
    return lambda line: print(
        f"{time.perf_counter() - begun:7.1f} s  {line}", file=sys.stderr, flush=True
    )
