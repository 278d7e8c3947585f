"""The signals that ask a fit to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = signal.SIGTERM, signal.SIGINT, signal.SIGUSR1
received: list[int] = []


@contextmanager
def noting_signals() -> Iterator[None]:
    """From the very start, since MPI and the imports can take many seconds on a cluster."""
    numbers = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    received.clear()
    before = [signal.signal(number, lambda got, _: received.append(got)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
