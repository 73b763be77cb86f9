"""The composite likelihood of a Markov field: small windows, each given the rest.

An image holds few distinct neighbourhoods, so they are counted once and the likelihood then costs
the same whatever the image's size.
"""

from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Float64, Int8, Int64
from changedet.models.contrast import Expansion

_BLOCK = 8
_MIN_BLOCKS = 8


@dataclass(frozen=True)
class Conditionals:
    """``n`` distinct neighbourhoods, each with ``k`` ways to fill its window.

    The log odds of a filling are ``terms @ theta[:-1] + interaction * theta[-1]``.
    """

    terms: Float64
    """``(k, p - 1)``: the statistics of a filling that do not depend on its neighbours."""
    interaction: Int8
    """``(n, k)``: the statistic that does."""
    observed: Int64
    """``(n,)``: the filling that the image has."""
    counts: Int64
    """``(n,)``: how often each neighbourhood occurs."""
    layout: Int64
    """``(rows, cols)`` of windows: the neighbourhood of each, or -1 where it is left out."""

    def contrast(self, theta: Float64) -> Expansion:
        """The negative composite log-likelihood and its derivatives."""
        log_probabilities = self._log_probabilities(theta)
        probabilities = np.exp(log_probabilities)
        expected = self._expected(probabilities)
        weighted = self.counts[:, None] * probabilities
        squares = np.empty((theta.size, theta.size))
        squares[:-1, :-1] = (self.terms.T * weighted.sum(axis=0)) @ self.terms
        weighted *= self.interaction
        squares[-1, :-1] = squares[:-1, -1] = weighted.sum(axis=0) @ self.terms
        squares[-1, -1] = (weighted * self.interaction).sum()
        return Expansion(
            float(-self.counts @ self._at_observed(log_probabilities)),
            self.counts @ (expected - self._statistics()),
            squares - (expected.T * self.counts) @ expected,
        )

    def values(self, thetas: Float64) -> Float64:
        """The contrast alone, at each row of ``(points, p)``."""
        of_terms = (thetas[:, :-1] @ self.terms.T)[:, None]
        odds = of_terms + thetas[:, -1, None, None] * self.interaction
        normalisers = np.logaddexp.reduce(odds, axis=2) @ self.counts
        return np.asarray(normalisers - thetas @ (self.counts @ self._statistics()))

    def variability(self, theta: Float64) -> Float64:
        """The covariance ``(p, p)`` of the gradient.

        In a Markov field only the scores of windows that touch are correlated. Where adding
        those products fails to give a covariance, the spread of sums over blocks stands in.
        """
        scores = self._statistics() - self._expected(np.exp(self._log_probabilities(theta)))
        padded = np.vstack([scores, np.zeros(theta.size)])
        layout = np.pad(self.layout, ((0, 1), (0, 1)), constant_values=-1)
        products = np.empty((theta.size, theta.size))
        for parameter, score in enumerate(padded.T):
            field = score[layout]
            following = (field[1:, :-1] + field[:-1, 1:]).ravel()
            sums = np.bincount(self.layout.ravel() + 1, following, minlength=len(padded))
            products[parameter] = sums[1:] @ scores
        covariance = np.asarray((scores.T * self.counts) @ scores + products + products.T)
        return covariance if np.linalg.eigvalsh(covariance)[0] > 0 else self._by_blocks(padded)

    def _by_blocks(self, scores: Float64) -> Float64:
        rows, columns = (np.arange(side) // _BLOCK for side in self.layout.shape)
        blocks = (rows[:, None] * (columns.max(initial=0) + 1) + columns).ravel()
        sums = np.array([np.bincount(blocks, score[self.layout.ravel()]) for score in scores.T])
        if sums.shape[1] < _MIN_BLOCKS:
            return np.full((len(sums),) * 2, np.nan)
        return np.asarray(sums @ sums.T)

    def _log_probabilities(self, theta: Float64) -> Float64:
        odds = self.terms @ theta[:-1] + theta[-1] * self.interaction
        odds -= odds.max(axis=1, keepdims=True)
        return np.asarray(odds - np.log(np.exp(odds).sum(axis=1, keepdims=True)))

    def _expected(self, probabilities: Float64) -> Float64:
        return np.column_stack(
            [probabilities @ self.terms, (probabilities * self.interaction).sum(axis=1)]
        )

    def _statistics(self) -> Float64:
        return np.column_stack([self.terms[self.observed], self._at_observed(self.interaction)])

    def _at_observed(self, table: Float64 | Int8) -> Float64:
        return table[np.arange(len(table)), self.observed].astype(np.float64)
