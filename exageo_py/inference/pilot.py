"""Quick, rough fits of one variable at a time, from which every preset takes its start.

The likelihood has several peaks in the velocity. The data's own lagged variogram proposes some,
the likelihood of a few small pieces ranks them, and the best are climbed.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.inference.empirical import colocated_correlation, velocity_peaks
from exageo_py.inference.newton import maximise
from exageo_py.inference.objective import Objective
from exageo_py.inference.partition import partition
from exageo_py.inference.region import Region, correlation_length
from exageo_py.inference.scales import Scales
from exageo_py.likelihood.gaussian import Likelihood
from exageo_py.likelihood.piece import Sample
from exageo_py.models.covariance import Covariance
from exageo_py.models.model_file import parse_model
from exageo_py.models.presets import Flow, Marginal, Survey
from exageo_py.parallel.team import Team

_PIECE_SIZE = 350
_PIECES = 4
_STEPS = 12
_TOLERANCE = 0.3
_CLIMBS = 2
# Spreads of the velocity to try, in correlation lengths per time step.
_SPREADS = (0.1, 0.5)


def survey(sample: Sample, scales: Scales, team: Team, *, moving: bool) -> Survey:
    marginals = [
        _Pilot(sample, variable, scales, team, moving).marginal()
        for variable in range(len(scales.variance))
    ]
    return Survey(marginals, colocated_correlation(sample.points, sample.values, scales))


class _Pilot:
    def __init__(
        self, sample: Sample, variable: int, scales: Scales, team: Team, moving: bool
    ) -> None:
        own = sample.points.variable == variable
        points = replace(sample.points[own], variable=np.zeros(own.sum(), np.int64))
        values = sample.values[own]
        self._dimension = points.dimension
        self._scales = scales = replace(scales, variance=scales.variance[[variable]])
        self._moving = moving and np.ptp(points.time) > 0

        self._peaks = [
            peak
            for steps, count in ((1, 4), (2, 1), (4, 1), (0.25, 1))
            if self._moving
            for peak in velocity_peaks(points, values, scales, steps * scales.time_step, count)
        ]
        # Half of the pieces stay put and half follow the best peak, which is fair to both.
        drifts = [np.zeros(self._dimension), *self._peaks[:1]]
        size = min(_PIECE_SIZE, math.ceil(len(sample.values) / 2))
        pieces = [partition(points, size, scales, drift[None]) for drift in drifts]
        if len(pieces[0]) == 1:
            del pieces[1:]
        chosen = [each for cut in pieces for each in _spread(cut, _PIECES // len(pieces))]
        self._likelihood = Likelihood.side_by_side(
            Sample(points, np.zeros((len(points), 0)), values), chosen, "ml", team
        )

    def marginal(self) -> Marginal:
        scales = self._scales
        variance = float(scales.variance[0])
        gneiting = {"time_range": scales.time_step, "time_smoothness": 0.7, "interaction": 0.5}
        gneiting = {"kind": "gneiting", **gneiting, "decay": 0.5}
        guesses = [
            _model(variance / 10, float(range_), 0.8, variance, gneiting)
            for range_ in np.geomspace(scales.spacing, max(scales.spacing, scales.extent / 3), 3)
        ]
        _, symmetric = self._climb(max(guesses, key=self._height))
        best, flows = symmetric, [self._resting_flow(symmetric)]
        if self._moving:
            best, flows = self._follow_flow(symmetric)
        return Marginal(
            **{name: _number(best, name) for name in ("nugget", "range", "smoothness", "variance")},
            gneiting={name: _number(symmetric, name) for name in gneiting if name != "kind"},
            flows=flows,
            speed=self._speed(best),
        )

    def _follow_flow(self, symmetric: Covariance) -> tuple[Covariance, list[Flow]]:
        """The best model under advection, and all the flows that were tried, best first."""
        field = [_number(symmetric, name) for name in ("nugget", "range", "smoothness", "variance")]
        speed, axes = self._speed(symmetric), np.eye(self._dimension)

        def advected(velocity: Floats, spread: float) -> Covariance:
            flow = Flow(velocity, axes * (spread * speed) ** 2)
            return _model(*field, {"kind": "advection", **flow._asdict()})

        velocities: list[Floats] = []
        for velocity in [
            *self._peaks,
            np.zeros(self._dimension),
            *(speed / 2 * axes),
            *(-speed / 2 * axes),
        ]:
            if all(np.linalg.norm(velocity - other) > speed / 4 for other in velocities):
                velocities.append(velocity)
        tried = [
            max(((self._height(m), m) for m in (advected(v, s) for s in _SPREADS)), key=_first)
            for v in velocities
        ]
        tried.sort(key=_first, reverse=True)

        climbed: list[tuple[float, Covariance]] = []
        rest = []
        for _, model in tried:
            gaps = [_flow(model).velocity - _flow(summit).velocity for _, summit in climbed]
            if any(np.linalg.norm(gap) < speed / 2 for gap in gaps) or len(climbed) == _CLIMBS:
                rest.append(model)
            else:
                climbed.append(self._climb(model))
        ranked = [model for _, model in sorted(climbed, key=_first, reverse=True)]
        return ranked[0], [_flow(model) for model in ranked + rest]

    def _speed(self, model: Covariance) -> float:
        length = correlation_length(model, model.components[0].field, self._scales)
        return length / self._scales.time_step

    def _resting_flow(self, model: Covariance) -> Flow:
        spread = _SPREADS[-1] * self._speed(model)
        return Flow(np.zeros(self._dimension), np.eye(self._dimension) * spread**2)

    def _objective(self, model: Covariance) -> tuple[Objective, Region]:
        region, likelihood = Region(model, self._dimension, self._scales), self._likelihood
        return Objective(region.free, likelihood.evaluate, likelihood.differentiate), region

    def _height(self, model: Covariance) -> float:
        return self._likelihood.evaluate(model.terms(self._dimension)).loglik

    def _climb(self, model: Covariance) -> tuple[float, Covariance]:
        objective, region = self._objective(model)
        point = maximise(
            objective, region, region.start, tolerance=_TOLERANCE, max_steps=_STEPS
        ).point
        return point.loglik, region.free.model(point.vector)


def _model(
    nugget: float, range_: float, smoothness: float, variance: float, motion: dict[str, Any]
) -> Covariance:
    field = {"kind": "matern", "range": range_, "smoothness": smoothness, "variance": variance}
    component = {"field": field, "motion": motion}
    return parse_model({"variables": ["one"], "nugget": nugget, "component": [component]})


def _number(model: Covariance, name: str) -> float:
    return float(model.values[next(model.keys_named(name))])


def _flow(model: Covariance) -> Flow:
    return Flow(**model.values_of(model.components[0].motions[0]))


def _first(pair: tuple[float, Covariance]) -> float:
    return pair[0]


def _spread(pieces: list[Indices], count: int) -> list[Indices]:
    """About `count` full pieces' worth, evenly spread over the data."""
    count = min(len(pieces), count * max(1, _PIECE_SIZE // max(map(len, pieces))))
    return [pieces[(2 * k + 1) * len(pieces) // (2 * count)] for k in range(count)]
