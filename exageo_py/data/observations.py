"""Data as the engine sees it, whatever file it came from."""

from dataclasses import dataclass, field
from typing import Any

from exageo_py.arrays import Floats
from exageo_py.data.points import Points


@dataclass(frozen=True)
class Frame:
    """How the user's coordinates and dates map to the model's."""

    axes: tuple[str, ...]  # the user's names for the coordinates
    centre: tuple[float, float] | None = None  # longitude and latitude of the projection
    first_time: str | None = None  # the date at time 0
    length_unit: str | None = None  # "km" after a projection; None where unknown
    time_unit: str | None = None  # "h" for dates; None where unknown


@dataclass(frozen=True, eq=False)
class Observations:
    """The values that are not missing, ordered by replicate, time and variable."""

    variables: tuple[str, ...]
    points: Points
    values: Floats
    frame: Frame
    covariates: dict[str, Floats] = field(default_factory=dict)
    # The "data" object of fit.json.
    record: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def summary(self) -> str:
        """What was read, in two or three lines."""
        return f"{len(self):,} values of {', '.join(self.variables)}"
