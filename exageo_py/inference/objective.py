"""A likelihood as the optimiser sees it: a function of the free vector."""

from collections.abc import Callable

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.likelihood.gaussian import Evaluation, Slope
from exageo_py.models.covariance import Terms
from exageo_py.models.free import FreeParameters


class Objective:
    def __init__(
        self,
        free: FreeParameters,
        evaluate: Callable[[Terms], Evaluation],
        differentiate: Callable[[Terms], Slope],
    ) -> None:
        self._free, self._evaluate, self._differentiate = free, evaluate, differentiate
        self._factored: tuple[Floats, Evaluation] | None = None

    def evaluate(self, vector: Floats) -> Evaluation:
        if self._factored is None or not np.array_equal(self._factored[0], vector):
            self._factored = None
            terms = self._free.model(vector).terms(self._free.dimension)
            self._factored = vector, self._evaluate(terms)
        return self._factored[1]

    def differentiate(self, vector: Floats) -> Slope:
        if not len(vector):
            return Slope(np.zeros(0), np.zeros((0, 0)))
        self.evaluate(vector)
        self._factored = None
        return self._differentiate(self._free.jacobian(vector))

    def height(self, vector: Floats) -> float:
        """The log-likelihood, or −∞ where there is none."""
        try:
            return self.evaluate(vector).loglik
        except NotPositiveDefiniteError:
            return -np.inf
