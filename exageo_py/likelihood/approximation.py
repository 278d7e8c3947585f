"""Which likelihood is meant."""

import re
from typing import NamedTuple

from exageo_py.errors import InputError

# A value costs the cube of this, so a dense window is the cheaper way beyond it.
_MOST_NEIGHBOURS = 2000
_NEIGHBOURS = 60  # of the iterative likelihood
_LEAST_PROBES, _MOST_PROBES = 8, 4096  # with fewer, their scatter says little about the error
_ITERATIVE = re.compile(r"iterative(?::(\d{1,9}))?((?:[:,](?:probes|seed)=\d{1,9}){0,2})", re.ASCII)


class Approximation(NamedTuple):
    kind: str = "exact"
    reach: int = 0  # the earlier times of a window, or Vecchia's neighbours
    probes: int | None = None  # by default, as many as the error calls for
    seed: int = 0

    @classmethod
    def parse(cls, text: object) -> "Approximation":
        if text == "exact":
            return cls()
        if match := re.fullmatch(r"(window|vecchia):(\d{1,9})", str(text), re.ASCII):
            parsed = cls(match[1], int(match[2]))
        elif match := _ITERATIVE.fullmatch(str(text)):
            named = {name: int(value) for name, value in re.findall(r"(\w+)=(\d+)", match[2])}
            parsed = cls("iterative", int(match[1] or _NEIGHBOURS), **named)
        if not match or parsed.reach < 1:
            raise InputError(
                f"there is no likelihood {text!r}. Use exact; window:K, for each time given the K "
                "before it; vecchia:M, for each value given M earlier ones; or iterative, which "
                "stores no matrix, and may go on as in iterative:M,probes=64,seed=1. K and M start "
                "at 1, and window:2 and vecchia:30 are usual"
            )
        if parsed.probes is not None and not _LEAST_PROBES <= parsed.probes <= _MOST_PROBES:
            raise InputError(f"{text} must have from {_LEAST_PROBES} to {_MOST_PROBES} probes")
        return parsed

    @property
    def has_neighbours(self) -> bool:
        """They follow the model's values, and stand in for any stored matrix."""
        return self.kind in ("vecchia", "iterative")

    @property
    def is_whole(self) -> bool:
        """Whether every pair of values counts."""
        return self.kind in ("exact", "iterative")

    def check(self, n: int) -> None:
        if self.has_neighbours and min(self.reach, n - 1) > _MOST_NEIGHBOURS:
            raise InputError(
                f"{self} would be far slower than the exact likelihood or a window. "
                f"Use at most {_MOST_NEIGHBOURS} neighbours; 30 to 60 are usual"
            )

    def __str__(self) -> str:
        if self.kind != "iterative":
            return f"{self.kind}:{self.reach}" if self.reach else self.kind
        changed = [str(self.reach)] * (self.reach != _NEIGHBOURS)
        changed += [f"probes={self.probes}"] * (self.probes is not None)
        changed += [f"seed={self.seed}"] * (self.seed != 0)
        return f"iterative:{','.join(changed)}" if changed else "iterative"


EXACT = Approximation()
