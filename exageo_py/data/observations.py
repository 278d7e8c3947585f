"""Data as the engine sees it, whatever file it came from."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.data.points import Points

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Frame:
    """How the user's coordinates and dates map to the model's."""

    axes: tuple[str, ...]  # the user's names for the coordinates
    centre: tuple[float, float] | None = None  # longitude and latitude of the projection
    first_time: str | None = None  # the date at time 0
    length_unit: str | None = None  # "km" after a projection; None where unknown
    time_unit: str | None = None  # "h" for dates; None where unknown
    calendar: str | None = None  # of the dates
    # How far each replicate was moved back in time, to start when the first does.
    replicate_starts: tuple[float, ...] = ()
    geometry: str = "plane"  # on the sphere nothing is projected, and `centre` is just the middle

    @property
    def is_sphere(self) -> bool:
        return self.geometry == "sphere"

    @property
    def directions(self) -> list[str]:
        """The names of the axes of lags and velocities."""
        return ["east", "north", *self.axes[2:]] if self.centre else list(self.axes)

    @property
    def dimension(self) -> int:
        """Of the model's coordinates."""
        return 3 if self.is_sphere else len(self.axes)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """The values that are not missing, ordered by replicate, time and variable."""

    variables: tuple[str, ...]
    points: Points
    values: Floats
    frame: Frame
    covariates: dict[str, Floats] = field(default_factory=dict)
    # The "data" object of fit.json.
    record: dict[str, Any] = field(default_factory=dict)
    _summary: str = ""

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Observations: {self.summary()}>".replace("\n", "\n  ")

    def summary(self) -> str:
        """What was read, in two or three lines."""
        return self._summary or f"{len(self):,} values of {', '.join(self.variables)}"

    def to_frame(self) -> "pd.DataFrame":
        """One row for each value, as the model sees it, at the user's coordinates and dates."""
        import pandas as pd

        from exageo_py.data.mapping import user_coordinates, user_times

        points = self.points
        coordinates = user_coordinates(self.frame, points.coordinates)
        columns: dict[str, Any] = dict(zip(self.frame.axes, coordinates.T, strict=True))
        columns["time"] = user_times(self.frame, points.time, points.replicate)
        if points.replicate.any():
            labels = self.record.get("replicates")
            columns["replicate"] = (
                np.array(labels)[points.replicate] if labels else points.replicate
            )
        columns["variable"] = np.array(self.variables, dtype=object)[points.variable]
        columns["value"] = self.values
        covariates = {name: v for name, v in self.covariates.items() if name not in columns}
        return pd.DataFrame(columns | covariates)
