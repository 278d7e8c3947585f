"""The ranks, threads and engine that a call runs on."""

from collections.abc import Callable
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from exageo_py.errors import InputError, suggest
from exageo_py.linalg.engines import ENGINES, open_engine
from exageo_py.linalg.matrix import Engine
from exageo_py.parallel.launch import find_team, with_threads
from exageo_py.parallel.team import Team

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")


class Computing(TypedDict, total=False):
    comm: "Intracomm | None"
    engine: str
    block_size: int | None
    grid: tuple[int, int] | None
    threads: int | None


class Machine:
    """Making one, and its methods, are collective."""

    def __init__(self, options: Computing) -> None:
        for name in options.keys() - Computing.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {name!r}; data options go to read()")
        self._engine = options.get("engine", "auto")
        if self._engine not in ENGINES:
            raise InputError(
                f"there is no engine {self._engine!r}; {suggest(str(self._engine), ENGINES)}"
            )
        self._block_size, self._grid = options.get("block_size"), options.get("grid")
        threads = options.get("threads")
        if self._grid is not None and (
            not isinstance(self._grid, tuple | list) or len(self._grid) != 2
        ):
            raise InputError(f"grid must be a pair of rows and columns, not {self._grid!r}")
        counts = {"threads": threads, "block size": self._block_size}
        for name, count in [*counts.items(), *(("grid", each) for each in self._grid or ())]:
            if count is not None:
                check_count(name, count, least=1)
        ranks = find_team(options.get("comm"), need_mpi=self._engine == "scalapack")
        self.team = with_threads(ranks, threads)
        if self._grid and (needed := self._grid[0] * self._grid[1]) != self.team.size:
            raise InputError(
                f"the grid {self._grid[0]}x{self._grid[1]} needs {needed} ranks, "
                f"but there are {self.team.size}"
            )

    def run(self, work: Callable[[Engine], T]) -> T:
        def run_on(team: Team) -> T:
            with open_engine(self._engine, team, self._block_size, self._grid) as engine:
                return work(engine)

        if self._engine == "lapack":  # one process, however many were launched
            return self.team.on_root(lambda: run_on(Team(threads=self.team.threads)))
        return run_on(self.team)


def check_count(name: str, count: Any, *, least: int) -> None:
    if not isinstance(count, Integral) or not least <= int(count) < 2**31:
        raise InputError(f"{name} must be a whole number from {least} up, not {count!r}")
