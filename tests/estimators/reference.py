"""The estimators of one window, the slow way: float64, the likelihood as written, and SciPy.

Nothing here is shared with the kernels, which never evaluate the likelihood at all.
"""

import functools
import itertools

import numpy as np
from scipy import optimize, special

TOP = 0.999


def counts_loglik(m, n, looks, p, q, r):
    s = 1 - r
    d = 1 + p + q + p * q * s
    z = r / ((1 + p * s) * (1 + q * s))
    coefficients = _log_coefficients(tuple(m.tolist()), tuple(n.tolist()), looks)
    terms = coefficients + special.xlogy(np.arange(coefficients.shape[1]), z)
    largest = terms.max(axis=1)
    log_f = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1))
    a, b = p * (1 + q * s) / d, q * (1 + p * s) / d
    return np.sum(special.xlogy(m, a) + special.xlogy(n, b) - looks * np.log(d) + log_f)


@functools.lru_cache(16)
def _log_coefficients(m, n, looks):
    """(samples, k): of ``z ** k`` in the series ``2F1(-m, -n; looks; z)``."""
    m, n = np.array([m, n])[..., None]
    k = np.arange(np.minimum(m, n).max())
    with np.errstate(divide="ignore"):
        ratios = np.log(np.maximum(m - k, 0) * np.maximum(n - k, 0) / ((looks + k) * (k + 1)))
    return np.hstack([0 * m, ratios.cumsum(axis=1)])


def power_loglik(x, y, looks, p, q, r):
    s = 1 - r
    w = r * x * y / (p * q * s * s)
    small = w < 100 * looks
    log_f = np.log(special.hyp0f1(looks, np.where(small, w, 0)))
    u = 2 * np.sqrt(w[~small])
    log_bessel = np.log(special.ive(looks - 1, u)) + u
    log_f[~small] = special.gammaln(looks) + (1 - looks) * np.log(u / 2) + log_bessel
    return np.sum(log_f - (x / p + y / q) / s - looks * np.log(p * q * s))


class Window:
    """The samples ``(dates, n)`` of one window. Each pair has those valid on both its dates."""

    def __init__(self, samples, looks, model, all_pairs=False):
        samples = np.asarray(samples, float)
        later = [k for k in range(1, len(samples)) if _usable(shared(samples[[0, k]]))]
        self.samples = samples[[0, *later]]
        self.looks = looks
        self.pair_loglik = counts_loglik if model == "counts" else power_loglik
        pairs = itertools.combinations(range(len(self.samples)), 2)
        self.pairs = [pair for pair in pairs if all_pairs or pair[0] == 0]
        self.paired = [shared(self.samples[list(pair)]) for pair in self.pairs]
        self.means = np.nanmean(self.samples, axis=1) if later else None

    @property
    def defined(self):
        return len(self.samples) > 1

    def loglik(self, log_factors, correlations):
        scales = self.means / self.looks * np.exp(log_factors)
        return sum(
            self.pair_loglik(x, y, self.looks, scales[i], scales[j], correlations[min(i, 1)])
            for (i, j), (x, y) in zip(self.pairs, self.paired, strict=True)
        )

    def profile(self, *correlations):
        """The log-likelihood with the scales at their best."""
        start = np.zeros(len(self.samples))
        bounds = [(-9, 9)] * len(start)
        return -_minimise(lambda x: -self.loglik(x, correlations), start, bounds).fun

    def maximiser(self, starts=(0.001, 0.5, 0.99)):
        """r, or r and r_after: the best of several joint searches, which run in -log(1 - r)."""
        dates, free = len(self.samples), 1 + (self.pairs[-1][0] > 0)
        bounds = [(-9, 9)] * dates + [(0, -np.log1p(-TOP))] * free

        def cost(x):
            return -self.loglik(x[:dates], -np.expm1(-x[dates:]))

        ends = [
            _minimise(cost, np.r_[np.zeros(dates), -np.log1p(-np.array(start))], bounds)
            for start in itertools.product(starts, repeat=free)
        ]
        return -np.expm1(-min(ends, key=lambda end: end.fun).x[dates:])


def shared(samples):
    return samples[:, np.isfinite(samples).all(axis=0)]


def _usable(pair):
    return pair.shape[1] >= 4 and pair.any(axis=1).all()


def _minimise(cost, start, bounds):
    options = {"ftol": 1e-14, "gtol": 1e-7}
    return optimize.minimize(
        cost, start, method="L-BFGS-B", jac="3-point", bounds=bounds, options=options
    )


def samples_at(images, row, column, window):
    """The samples of a window that is clipped at the edges, less those that no date has."""
    half = window // 2
    rows = slice(max(row - half, 0), row + half + 1)
    block = images[:, rows, max(column - half, 0) : column + half + 1].reshape(len(images), -1)
    return block[:, np.isfinite(block).any(axis=0)].astype(float)


def estimate_at(images, row, column, method):
    """What ``method`` must give at one pixel."""
    images = images[: 2 if method.estimator == "ml" else None]
    samples = samples_at(images, row, column, method.window)
    if np.isnan(images[0, row, column]) or np.isnan(images[1:, row, column]).all():
        return np.nan
    if method.estimator == "moments":
        pairs = (shared(samples[[0, k]]) for k in range(1, len(samples)))
        varied = [pair for pair in pairs if _usable(pair) and np.ptp(pair, axis=1).all()]
        return np.mean([np.corrcoef(pair)[0, 1] for pair in varied]) if varied else np.nan
    window = Window(samples, method.looks, method.model)
    return window.maximiser()[0] if window.defined else np.nan
