"""The likelihoods that a fit climbs in turn, as every rank holds them."""

from functools import cached_property
from typing import NamedTuple

from exageo_py.inference.barrier import Barred
from exageo_py.inference.partition import excerpt
from exageo_py.likelihood.approximation import Approximation
from exageo_py.likelihood.assembly import Assembler
from exageo_py.likelihood.gaussian import Evaluation, Likelihood, Slope
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Covariance, Terms

_FEW, _MORE = 3000, 25_000  # values in the first two stages
_MOST_SAMPLED = 300_000  # they come from all over a record that is no longer than this
_ROUGH, _CLOSE = 20, 40  # neighbours
# Where entries are dear, neighbourhoods pay only beyond so many values: of 20, and of 40.
_FEW_AVERAGED, _MANY_AVERAGED = 1500, 8000


class Stage(NamedTuple):
    likelihood: Approximation
    values: int | None = None  # how many count, if not all

    @property
    def follows_model(self) -> bool:
        return self.likelihood.has_neighbours

    def __str__(self) -> str:
        return f"{self.likelihood}{f' of {self.values:,} values' if self.values else ''}"


def is_best_whole(n: int, model: Covariance) -> bool:
    """Whether the exact likelihood costs no more than a rough one."""
    return model.is_averaged and n <= _FEW_AVERAGED


def warm_up_stages(final: Approximation, n: int, model: Covariance) -> list[Stage]:
    if final.is_whole and is_best_whole(n, model):
        return []
    rough = Approximation(
        "vecchia", min(_ROUGH, final.reach) if final.kind == "vecchia" else _ROUGH
    )
    stages = [Stage(rough, _FEW if n > 1.5 * _FEW else None)]
    if final.is_whole and n > (_MANY_AVERAGED if model.is_averaged else _FEW):
        stages.append(Stage(Approximation("vecchia", _CLOSE), _MORE if n > 2 * _MORE else None))
    elif n > 3 * _MORE:
        stages.append(Stage(rough, _MORE))
    return stages


class _Assemblers(NamedTuple):
    whole: Assembler
    part: Assembler  # for the stages in which only some values count

    @classmethod
    def of(cls, whole: Assembler, sample: Sample) -> "_Assemblers":
        sampled = sample if len(sample.values) <= _MOST_SAMPLED else excerpt(sample)
        return cls(whole, whole.rough(sampled))

    def build(self, stage: Stage, model: Covariance) -> Likelihood:
        if stage.values:
            return self.part.vecchia(stage.likelihood.reach, model, stage.values)
        return self.whole.build(stage.likelihood, model)


class Worker:
    """Each rank's part in a fit. Its methods are collective."""

    def __init__(self, sample: Sample, method: str, engine: Engine) -> None:
        self._sample = sample
        self._assemblers = _Assemblers.of(Assembler(sample, method, engine), sample)
        self._fixed: dict[Stage, Likelihood | Barred] = {}
        self._likelihood: Likelihood | Barred

    def use(self, stage: Stage, model: Covariance) -> None:
        vars(self).pop("_likelihood", None)  # frees one stage's memory before the next's
        self._likelihood = self._fixed.get(stage) or self._build(stage, model)
        if not stage.follows_model:
            self._fixed[stage] = self._likelihood

    def _build(self, stage: Stage, model: Covariance) -> Likelihood | Barred:
        likelihood = self._assemblers.build(stage, model)
        if not model.has_cross_advection:
            return likelihood
        return Barred(likelihood, self._blank.build(stage, model), len(self._sample.values))

    @cached_property
    def _blank(self) -> _Assemblers:
        sample = self._sample._replace(values=0 * self._sample.values)
        return _Assemblers.of(self._assemblers.whole.rough(sample), sample)

    def evaluate(self, model: Terms) -> Evaluation:
        return self._likelihood.evaluate(model)

    def differentiate(self, jacobian: Terms) -> Slope:
        return self._likelihood.differentiate(jacobian)
