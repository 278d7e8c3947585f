"""A search's state on disk. docs/cluster.md describes the file, and later versions must open it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from exageo_py.errors import InputError, warn
from exageo_py.files import PathLike, read_text, write_text
from exageo_py.inference.newton import Footing

FORMAT = 1
_MAX_BYTES = 1 << 30


@dataclass
class Contender:
    footing: Footing
    height: float | None = None  # where it began this stage, or where it ended it


@dataclass
class Position:
    """How far a search has come."""

    waiting: list[Contender]  # in this stage; the first is under way
    summits: list[Contender] = field(default_factory=list)  # of this stage, the highest first
    stage: int = 0
    hope: float = 0.0  # what a climb in this stage may gain
    factorizations: int = 0
    path: list[float] = field(default_factory=list)
    seconds: float = 0.0


@dataclass
class Checkpoint:
    """Of one start. `identity` tells its problem from others, and `origin` is the first model."""

    path: Path
    identity: Mapping[str, Any]
    origin: Mapping[str, Any] = field(default_factory=dict)
    _has_failed: bool = False

    @classmethod
    def of_starts(
        cls, path: PathLike, count: int, identity: Mapping[str, Any]
    ) -> list["Checkpoint"]:
        names = [f"{path}-{number}" if number > 1 else path for number in range(1, count + 1)]
        return [cls(Path(name).expanduser(), identity) for name in names]

    def save(self, position: Position) -> None:
        """A full disk does not stop the fit."""
        content = {"identity": self.identity, "origin": self.origin, "position": asdict(position)}
        content = json.loads(json.dumps(content, default=np.ndarray.tolist))
        document = {"format": FORMAT, "sha256": _checksum(content), "checkpoint": content}
        try:
            write_text(self.path, json.dumps(document) + "\n")
        except InputError as error:
            if not self._has_failed:
                warn(f"{error}. The fit goes on, but could not be resumed from this step")
            self._has_failed = True

    def load(self) -> Position:
        cure = "Delete it, or leave out --resume, to start afresh"
        try:
            document = json.loads(read_text(self.path, "checkpoint", _MAX_BYTES))
            version, content = document["format"], document.get("checkpoint")
            is_whole = document.get("sha256") == _checksum(content)
        except (ValueError, KeyError, TypeError, RecursionError):
            version, is_whole = FORMAT, False
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"{self.path} has format {version}. Upgrade exageo-py to resume it")
        if not is_whole:
            raise InputError(f"the checkpoint {self.path} is damaged or missing. {cure}")
        for what, ours in json.loads(json.dumps(self.identity)).items():
            if content["identity"].get(what) != ours:
                other = "other" if what in ("data", "starts") else "another"
                raise InputError(f"the checkpoint {self.path} is of {other} {what}. {cure}")
        self.origin, stored = content["origin"], content["position"]
        contenders = {key: list(map(_contender, stored[key])) for key in ("waiting", "summits")}
        return Position(**stored | contenders)


def _contender(stored: Mapping[str, Any]) -> Contender:
    footing, count = stored["footing"], len(stored["footing"]["vector"])
    arrays = {
        "vector": np.array(footing["vector"], float),
        "correction": np.array(footing["correction"], float).reshape(count, count),
        "resting": np.array(footing["resting"], bool),
    }
    return Contender(Footing(**footing | arrays), stored["height"])


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
