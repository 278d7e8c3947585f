"""A covariance model: its tables, the values in them, and which of those are fixed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats, Mask
from exageo_py.models.fields import FIELDS
from exageo_py.models.motions import MOTIONS
from exageo_py.models.parameters import NUGGET, WEIGHT, Parameter, Values, for_each_pair


class Table(NamedTuple):
    """One table of the model file. Components and the motions of a list count from 1."""

    role: str  # "model", "field" or "motion"
    kind: str = ""
    component: int = 0
    place_in_list: int = 0  # 0 for a motion that stands alone

    @property
    def parameters(self) -> dict[str, Parameter]:
        if self.role == "model":
            return {"nugget": NUGGET}
        if self.role == "field":
            return FIELDS[self.kind].parameters
        return MOTIONS[self.kind].parameters | ({"weight": WEIGHT} if self.place_in_list else {})


TOP = Table("model")


class Key(NamedTuple):
    table: Table
    name: str

    @property
    def parameter(self) -> Parameter:
        return self.table.parameters[self.name]


class Component(NamedTuple):
    field: Table
    motions: tuple[Table, ...]  # those of an earlier component, under `same_as`


class Term(NamedTuple):
    """One field under one motion, as the kernels take it. csrc/tiles.h lays out the numbers."""

    field: str
    law: str
    dimension: int
    numbers: Floats  # (p, p, ·)

    @property
    def amplitude(self) -> Floats:
        return self.numbers[..., 0]

    @property
    def metric(self) -> Floats:
        """The field's A."""
        d = self.dimension
        lower = np.zeros((d, d))
        lower[np.tril_indices(d)] = self.numbers[0, 0, 2 + d : self._own]
        return lower + np.tril(lower, -1).T

    @property
    def velocity(self) -> Floats:
        """Of each variable."""
        if self.law != "drift":
            return np.zeros((len(self.numbers), self.dimension))
        return self.numbers[:, 0, self._own : self._own + self.dimension]

    @property
    def _own(self) -> int:
        return 2 + self.dimension + self.dimension * (self.dimension + 1) // 2


class Terms(NamedTuple):
    """All that the kernels know of a model. As a Jacobian, each array has one more, last, axis."""

    terms: tuple[Term, ...]
    nugget: Floats


@dataclass(frozen=True, eq=False)
class Covariance:
    variables: tuple[str, ...]
    components: tuple[Component, ...]
    values: Mapping[Key, NDArray[Any]]
    fixed: Mapping[Key, Mask]
    time_origin: float = 0.0

    @property
    def is_steady(self) -> bool:
        """Whether it depends on two times only through their difference, at any values."""
        return all(
            self.values[key].size == self.values[key].shape[-1]
            for key in self.keys_named("velocity")
        )

    def with_values(self, changes: Mapping[Key, NDArray[Any]]) -> Self:
        return replace(self, values={**self.values, **changes})

    def values_of(self, table: Table) -> Values:
        return {key.name: value for key, value in self.values.items() if key.table == table}

    def keys_named(self, name: str) -> Iterator[Key]:
        return (key for key in self.values if key.name == name)

    def dimension_of(self, field: Table, data_dimension: int) -> int:
        """The coordinates that a component lives in: the data's, and those of its offset."""
        offset = self.values.get(Key(field, "offset"))
        return data_dimension + (0 if offset is None else offset.shape[1])

    def label(self, key: Key, index: tuple[int, ...] = ()) -> str:
        """The shortest name that tells this parameter from all others; `--fix` takes it."""
        table = key.table
        parts = [key.name + "".join(f"[{i}]" for i in index)]
        if table.place_in_list and sum(other.name == key.name for other in self.values) > 1:
            parts.insert(0, f"motion{table.place_in_list}")
        if table != TOP and len(self.components) > 1:
            parts.insert(0, f"component{table.component}")
        return ".".join(parts)

    def terms(self, data_dimension: int) -> Terms:
        """Uses only analytic operations, since complex steps differentiate it."""
        p = len(self.variables)
        terms = []
        for field, motions in self.components:
            d = self.dimension_of(field, data_dimension)
            spatial = FIELDS[field.kind].numbers(self.values_of(field), p, d)
            for table in motions:
                motion, values = MOTIONS[table.kind], self.values_of(table)
                amplitude = values.get("weight", 1.0) * spatial[..., :1]
                own = motion.numbers(values, p, d)
                numbers = for_each_pair(p, amplitude, spatial[..., 1:], own)
                terms.append(Term(field.kind, motion.law, d, numbers))
        return Terms(tuple(terms), self.values.get(Key(TOP, "nugget"), 0.0) * np.ones(p))
