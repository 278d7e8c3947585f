"""Which likelihood is meant."""

import re
from typing import NamedTuple

from exageo_py.errors import InputError

# A value costs the cube of this, so a dense window is the cheaper way beyond it.
_MOST_NEIGHBOURS = 2000


class Approximation(NamedTuple):
    kind: str = "exact"
    reach: int = 0  # the earlier times of a window, or Vecchia's neighbours

    @classmethod
    def parse(cls, text: object) -> "Approximation":
        if text == "exact":
            return cls()
        match = re.fullmatch(r"(window|vecchia):(\d{1,9})", str(text), re.ASCII)
        if not match or int(match[2]) < 1:
            raise InputError(
                f"there is no likelihood {text!r}. Use exact; window:K, for each time given the K "
                "before it; or vecchia:M, for each value given M earlier ones. K and M start at 1, "
                "and window:2 and vecchia:30 are usual"
            )
        return cls(match[1], int(match[2]))

    @property
    def has_neighbours(self) -> bool:
        """They follow the model's values, and stand in for any stored matrix."""
        return self.kind in ("vecchia", "iterative")

    @property
    def is_whole(self) -> bool:
        """Whether every pair of values counts."""
        return self.kind in ("exact", "iterative")

    def check(self, n: int) -> None:
        if self.kind == "vecchia" and min(self.reach, n - 1) > _MOST_NEIGHBOURS:
            raise InputError(
                f"{self} would be far slower than the exact likelihood or a window. "
                f"Use at most {_MOST_NEIGHBOURS} neighbours; 30 to 60 are usual"
            )

    def __str__(self) -> str:
        return f"{self.kind}:{self.reach}" if self.reach else self.kind


EXACT = Approximation()
