"""Rank 0 decides, and the other ranks follow.

If every rank ran the optimiser, a last-bit difference between two nodes could send them down
different branches, and into different collective calls.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Concatenate, Generic, ParamSpec, TypeVar

from exageo_py.parallel.team import Team

Worker = TypeVar("Worker")
P = ParamSpec("P")
R = TypeVar("R")


class Everyone(Generic[Worker]):
    """Rank 0's way to call a collective method of the worker that each rank has."""

    def __init__(self, team: Team, worker: Worker) -> None:
        self._team = team
        self._worker = worker

    def __call__(
        self, method: Callable[Concatenate[Worker, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> R:
        self._team.broadcast((method, args, kwargs))
        with self._team.guarded():
            return method(self._worker, *args, **kwargs)


def lead(team: Team, worker: Worker, plan: Callable[[Everyone[Worker]], R]) -> R:
    """Runs `plan` on rank 0 while the others serve it. All get its result or its exception."""

    def run() -> R:
        try:
            return plan(Everyone(team, worker))
        finally:
            team.broadcast(None)

    while team.rank > 0 and (order := team.broadcast(None)) is not None:
        method, args, kwargs = order
        # What gets past the guard was raised on all ranks, and rank 0 decides what comes of it.
        with suppress(Exception), team.guarded():
            method(worker, *args, **kwargs)
    return team.on_root(run)
