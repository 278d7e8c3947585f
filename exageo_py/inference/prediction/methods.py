"""Prediction, simulation and validation under a likelihood, exact or not.

Under an approximation, each target is kriged from the values near it, about the mean that the
approximate likelihood gives. Where those values are all there are, the results are the exact ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.inference.prediction import factors, holdout
from exageo_py.inference.prediction.draws import Draws, JointFields
from exageo_py.inference.prediction.interface import (
    Errors,
    Neighbourhood,
    Predictor,
    Sampler,
    Split,
)
from exageo_py.inference.prediction.kriging import Kriging, unseen, with_mean
from exageo_py.inference.prediction.nearby import Nearby, NearbyFields
from exageo_py.inference.prediction.unstored import RootFields, Solved
from exageo_py.inference.prediction.windows import WindowFields, Windows
from exageo_py.kernels.tiles import Kernels
from exageo_py.likelihood.approximation import EXACT, Approximation
from exageo_py.likelihood.assembly import Assembler
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Covariance


def predictor_of(
    sample: Sample, model: Covariance, likelihood: Approximation, engine: Engine
) -> Predictor:
    if likelihood == EXACT:
        return Kriging(sample, model.terms(sample.points.dimension), engine)
    return _LocalKriging.of(sample, model, likelihood, engine)


def sampler_of(
    given: Sample | None,
    points: Points,
    basis: Floats,
    model: Covariance,
    likelihood: Approximation,
    engine: Engine,
) -> Sampler:
    terms, (kind, reach, *_) = model.terms(points.dimension), likelihood
    given = given or Sample(points[:0], basis[:0], np.empty(0))
    if likelihood == EXACT:
        joint = JointFields(given, points, terms, engine)
        return Draws(joint, joint.mean, basis)
    likelihood.check(len(points))
    if kind == "iterative":
        roots = RootFields(given, points, terms, reach, engine.team)
        return Draws(roots, roots.mean, basis, len(given.points))
    mean = _mean(given, model, likelihood, engine)
    if kind == "window":
        return Draws(WindowFields(given, points, model, reach, engine), mean, basis)
    return Draws(NearbyFields(given, points, terms, reach, engine.team), mean, basis)


def hold_out(
    sample: Sample,
    model: Covariance,
    likelihood: Approximation,
    engine: Engine,
    splits: Sequence[Split],
) -> list[Errors]:
    terms = model.terms(sample.points.dimension)
    if likelihood == EXACT:
        return holdout.hold_out(sample, terms, engine, splits)

    def errors_of(rows: Indices, split: Split) -> Errors:
        fold = sample.subset(rows)
        if split.singly:
            kriging = _LocalKriging.of(sample, model, likelihood, engine)
            return kriging.each(rows, fold, split.scheme)
        shares = np.linalg.eigvalsh(np.eye(fold.basis.shape[1]) - fold.basis.T @ fold.basis)
        holdout.require_mean(shares, split.scheme, engine.team)
        rest = sample.subset(np.delete(np.arange(len(sample.values)), rows))
        kriging = _LocalKriging.of(rest, model, likelihood, engine)
        value, variance = kriging.predict(fold.points, fold.basis)
        return Errors(fold.values - value, variance + terms.nugget[fold.points.variable])

    folds = ([errors_of(rows, split) for rows in split.folds] for split in splits)
    return [Errors(*map(np.concatenate, zip(*each, strict=True))) for each in folds]


@dataclass
class _LocalKriging:
    near: Neighbourhood
    mean: factors.Mean
    kernels: Kernels
    replicates: Indices  # those that have data
    engine: Engine

    @classmethod
    def of(
        cls, sample: Sample, model: Covariance, likelihood: Approximation, engine: Engine
    ) -> "_LocalKriging":
        terms, replicates = model.terms(sample.points.dimension), np.unique(sample.points.replicate)
        kind, reach, *_ = likelihood
        if kind == "iterative":
            likelihood.check(len(sample.values))
            solved = Solved(sample, terms, reach, engine.team)
            return cls(solved, solved.mean, Kernels(terms), replicates, engine)
        mean = _mean(sample, model, likelihood, engine)
        near = (
            Windows(sample, model, reach, engine)
            if kind == "window"
            else Nearby(sample, terms, reach, engine.team)
        )
        return cls(near, mean, Kernels(terms), replicates, engine)

    def predict(self, points: Points, basis: Floats) -> tuple[Floats, Floats]:
        local = unseen(points, basis.shape[1], self.kernels, self.replicates)
        if (own := np.isin(points.replicate, self.replicates)).any():
            local.kriged[own], local.variance[own] = self.near.at(points[own])
        return with_mean(local, basis, self.mean)

    def each(self, rows: Indices, fold: Sample, scheme: str) -> Errors:
        """The mean has seen each value, and this takes that value's share of it out again."""
        local = self.near.without(rows)
        value, variance = with_mean(local, fold.basis, self.mean)
        shares = 2 - variance / local.variance
        holdout.require_mean(shares, scheme, self.engine.team)
        return Errors((fold.values - value) / shares, local.variance / shares)


def _mean(
    sample: Sample, model: Covariance, likelihood: Approximation, engine: Engine
) -> factors.Mean:
    if not sample.basis.shape[1]:
        return factors.Mean.none()
    built = Assembler(sample, "ml", engine).build(likelihood, model)
    evaluation = built.evaluate(model.terms(sample.points.dimension))
    return factors.Mean(evaluation.mean, evaluation.mean_root)
