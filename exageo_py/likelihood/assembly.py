"""Builds each kind of likelihood from its parts, and shares them out among ranks and threads."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from exageo_py.arrays import Indices
from exageo_py.likelihood.alike import Group, Record
from exageo_py.likelihood.approximation import Approximation
from exageo_py.likelihood.conditionals import Conditionals, Sources
from exageo_py.likelihood.gaussian import Likelihood, Part
from exageo_py.likelihood.neighbours import NeighbourSearch, time_order
from exageo_py.likelihood.piece import Piece
from exageo_py.likelihood.sample import Sample
from exageo_py.likelihood.stack import Stack
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Covariance, Terms
from exageo_py.parallel.node import free_memory
from exageo_py.parallel.team import Team

_KEPT_ENTRIES = 16_000_000  # a rank keeps its factors for the gradient, if they are no larger
_MOST_FOR_A_THREAD = 8000  # values, whose matrix takes 512 MB
_LARGE_SHARE = 0.25  # of a thread's work: a piece beyond it goes to all threads of all ranks
# So many unlike windows of so few values are quicker value by value, in the compiled loop.
_MANY_WINDOWS, _SMALL_WINDOW = 200, 50
_CHUNK, _CHUNK_NUMBERS = 1024, 1 << 19


class Assembler:
    """Likelihoods of one sample. Making one is collective."""

    def __init__(
        self, sample: Sample, method: str, engine: Engine, record: Record | None = None
    ) -> None:
        self._sample, self._method, self._engine = sample, method, engine
        self._team, self._record = engine.team, record or Record(sample.points)
        self._alike: dict[bool, list[Sources]] = {}

    def rough(self, sample: Sample) -> "Assembler":
        """For ML at mean zero. The same points are not sorted again."""
        record = self._record if sample.points is self._sample.points else None
        return Assembler(sample.without_mean(), "ml", self._engine, record)

    def build(self, approximation: Approximation, model: Covariance) -> Likelihood:
        """Vecchia's neighbours follow the model's values; all else needs only its shape."""
        approximation.check(len(self._sample.values))
        if approximation.kind == "vecchia":
            return self.vecchia(approximation.reach, model)
        if approximation.kind == "iterative":
            return self._iterative(approximation, model)
        reach = approximation.reach or self._record.most_times
        groups = self._record.windows(reach, model.is_steady)
        small = max(group.size for group in groups) <= _SMALL_WINDOW
        if small and len(groups) > _MANY_WINDOWS:
            return self._value_by_value(reach)
        return dense(self._sample, groups, self._method, self._engine)

    def vecchia(self, count: int, model: Covariance, most: int | None = None) -> Likelihood:
        """With `most`, only about so many points count: a sample of the sum, for early steps."""
        start, team = time.perf_counter(), self._team
        terms, every = model.terms(self._sample.points.dimension), self._sources(model.is_steady)
        total = sum(len(sources.points) for sources in every)
        share = min(1.0, (most or total) / total)
        parts: list[Part] = []
        turn = size = 0
        with team.together():
            for number, sources in enumerate(every):
                rows = np.arange(len(sources.points))
                if share < 1:
                    rows = rows[np.random.default_rng(number).random(len(rows)) < share]
                chunks = list(_chunks(rows, sources, count))
                mine = chunks[(team.rank - turn) % team.size :: team.size]
                turn, size = turn + len(chunks), size + len(rows) * sources.stack.count
                if mine:
                    parts += _with_neighbours(sources, mine, terms, count, team)
        seconds = time.perf_counter() - start
        return Likelihood([], parts, size, self._sample, self._method, team, seconds)

    def _iterative(self, how: Approximation, model: Covariance) -> Likelihood:
        from exageo_py.likelihood.iterative import Probed

        start, sample, team = time.perf_counter(), self._sample, self._team
        terms, groups = (
            model.terms(sample.points.dimension),
            self._record.replicates(model.is_steady),
        )
        n = _counted(groups)
        parts = [Probed(sample, each, terms, how, team, _counted([each]) / n) for each in groups]
        return Likelihood(parts, [], n, sample, self._method, team, time.perf_counter() - start)

    def _sources(self, steady: bool) -> list[Sources]:
        if steady not in self._alike:
            self._alike[steady] = list(map(self._sources_of, self._record.replicates(steady)))
        return self._alike[steady]

    def _sources_of(self, group: Group) -> Sources:
        offsets = np.arange(group.size)
        stack = Stack(self._sample, group.order, group.starts[0], offsets, self._team)
        return Sources(self._sample.points[group.members], stack)

    def _value_by_value(self, reach: int) -> Likelihood:
        record, n = self._record, len(self._sample.values)
        first, counted, end = record.edges[np.array(list(record.stretches(reach))).T]
        earliest = np.repeat(first, end - counted)
        width = int((end - first).max()) - 1
        sources = self._sources_of(Group.of(record.order))
        parts: list[Part] = []
        for rows in list(_chunks(np.arange(n), sources, width))[self._team.rank :: self._team.size]:
            earlier = earliest[rows, None] + np.arange(width)
            neighbours = np.where(earlier < rows[:, None], earlier, -1).astype(np.int32)
            parts.append(Conditionals(sources, rows, neighbours))
        return Likelihood([], parts, n, self._sample, self._method, self._team)


def dense(sample: Sample, groups: Sequence[Group], method: str, engine: Engine) -> Likelihood:
    """Large pieces use the engine, one after another. Small ones go side by side."""
    team = engine.team
    groups = sorted(groups, key=lambda group: -group.size)
    work = np.array([float(group.size) ** 3 for group in groups])
    most = _MOST_FOR_A_THREAD
    if len(groups) > 1:  # each thread of the node would hold a matrix
        room = min(team.gather(free_memory(team.ranks_on_node).bytes / team.ranks_on_node))
        most = int(min(most, (max(room, 0) / team.threads / 16) ** 0.5))
    large = sum(
        each > _LARGE_SHARE * work.sum() / (team.size * team.threads) or group.size > most
        for group, each in zip(groups, work, strict=True)
    )
    entries = sum(group.size**2 for group in groups)
    keep = entries <= _KEPT_ENTRIES * team.size or len(groups) == 1
    joint = [Piece(sample, group, engine, keep=keep) for group in groups[:large]]
    apart = _apart(sample, groups[large:], team, keep)
    return Likelihood(joint, apart, _counted(groups), sample, method, team)


def side_by_side(sample: Sample, pieces: Sequence[Indices], method: str, team: Team) -> Likelihood:
    """A few small pieces, taken as independent: a rough likelihood that needs no set-up."""
    groups = list(map(Group.of, pieces))
    return Likelihood(
        [], _apart(sample, groups, team, True), _counted(groups), sample, method, team
    )


def _apart(sample: Sample, groups: Sequence[Group], team: Team, keep: bool) -> list[Piece]:
    if not groups:
        return []
    from exageo_py.linalg.lapack import LapackEngine

    with team.together():
        mine = groups[team.rank :: team.size]
        return [Piece(sample, group, LapackEngine(), keep=keep) for group in mine]


def _counted(groups: Sequence[Group]) -> int:
    return sum(
        (group.size - given) * len(starts)
        for group in groups
        for given, starts in group.starts.items()
    )


def _chunks(rows: Indices, sources: Sources, width: int) -> Iterator[Indices]:
    numbers = max(1, min(width, len(sources.points))) * sources.stack.columns.shape[1]
    size = int(np.clip(_CHUNK_NUMBERS // numbers, 16, _CHUNK))
    yield from np.array_split(rows, -(-len(rows) // size)) if len(rows) else ()


def _with_neighbours(
    sources: Sources, chunks: list[Indices], terms: Terms, count: int, team: Team
) -> list[Conditionals]:
    rank = time_order(sources.points)
    search = NeighbourSearch(terms, sources.points, rank, count, team)
    return team.map(
        lambda rows: Conditionals(sources, rows, search.choose(sources.points[rows], rank[rows])),
        chunks,
    )
