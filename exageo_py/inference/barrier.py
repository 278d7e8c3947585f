"""Keeps a fit of a cross-advection away from the edge of the valid models.

At that edge an eigenvalue λ of K reaches zero. A fit can turn its eigenvector away from the data,
and the likelihood then grows without bound, as that of a normal mixture does. So it climbs the
likelihood plus ½ Σ log((λ − ε) / (λ (1 − ε))), which is all but flat unless a λ comes near ε. That
sum is log|C′| − log|C|, where C′ has the cross-covariances of C divided by 1 − ε.
"""

import math

import numpy as np

from exageo_py.likelihood.gaussian import Evaluation, Likelihood, Slope
from exageo_py.models.covariance import Terms

# ε times √n. The barrier then moves a correlation by a small, fixed part of its standard error.
_MARGIN = 0.3


class Barred:
    """As a `Likelihood`, with the barrier as its penalty."""

    def __init__(self, likelihood: Likelihood, blank: Likelihood, n: int) -> None:
        """`blank` is the same under ML for data that are all zero: −½ log|C|, and a constant."""
        self._likelihood, self._blank = likelihood, blank
        self._growth = 1 / (1 - _MARGIN / math.sqrt(n))

    def evaluate(self, model: Terms) -> Evaluation:
        self._model = model
        stronger = self._blank.evaluate(self._stronger(model)).loglik
        penalty = stronger - self._blank.evaluate(model).loglik
        found = self._likelihood.evaluate(model)
        return found._replace(loglik=found.loglik - penalty, penalty=penalty)

    def differentiate(self, jacobian: Terms) -> Slope:
        push = self._blank.differentiate(jacobian).gradient
        self._blank.evaluate(self._stronger(self._model))
        push = push - self._blank.differentiate(self._stronger(jacobian)).gradient
        gradient, information = self._likelihood.differentiate(jacobian)
        # Where one eigenvalue does the pushing, this is the barrier's curvature.
        return Slope(gradient + push, information + 2 * np.outer(push, push))

    def _stronger(self, model: Terms) -> Terms:
        """Of a model, or of its Jacobian."""
        terms = [term._replace(numbers=term.numbers.copy()) for term in model.terms]
        for term in terms:
            term.numbers[~np.eye(len(term.numbers), dtype=bool), 0] *= self._growth
        return model._replace(terms=tuple(terms))
