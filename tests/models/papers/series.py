"""Tables 1 and 2 and Figure 3 of Chatelain, Lambert-Lacroix and Tourneret (2009)."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from changedet.models.pairs import log_density
from changedet.models.series.fit import fit_series
from tests.models.samplers import sample_series

DATES = 12
NAMES = ("sigma^2", "rho", "L")
TRUTH = np.array([2, 0.8, 4])
SIZES = (50, 100, 300, 500, 1000, 5000)
# Standard deviations by table and parameter, for each size: pairwise likelihood, then moments.
PUBLISHED = {
    (1, "sigma^2"): (
        (0.222, 0.144, 0.0859, 0.0645, 0.0466, 0.0206),
        (0.223, 0.145, 0.0861, 0.0647, 0.0467, 0.0206),
    ),
    (1, "rho"): (
        (0.0447, 0.0315, 0.0183, 0.0137, 0.00947, 0.00430),
        (0.149, 0.108, 0.0610, 0.0464, 0.0327, 0.0149),
    ),
    (2, "sigma^2"): (
        (0.333, 0.233, 0.134, 0.101, 0.0766, 0.0337),
        (0.637, 0.448, 0.258, 0.202, 0.146, 0.0633),
    ),
    (2, "rho"): (
        (0.0441, 0.0301, 0.0163, 0.0130, 0.00966, 0.00424),
        (0.149, 0.101, 0.0544, 0.0408, 0.0302, 0.0129),
    ),
    (2, "L"): (
        (0.406, 0.281, 0.151, 0.116, 0.0848, 0.0356),
        (0.666, 0.457, 0.246, 0.190, 0.137, 0.0601),
    ),
}


class Spread(NamedTuple):
    """Figures over the runs, each for ``sigma^2, rho, L``."""

    bias: np.ndarray
    pairwise: np.ndarray
    sandwich: np.ndarray
    moments: np.ndarray
    failures: int


def draw(size, rng):
    """``(dates, size)`` counts."""
    intensity = np.sqrt(TRUTH[0]) * sample_series(rng, (DATES, size), TRUTH[1], TRUTH[2])
    return rng.poisson(intensity).astype(float)


def spread(table, size, runs, rng):
    """The looks are known in Table 1 and fitted in Table 2."""
    held = TRUTH[2] if table == 1 else None
    fits = [fit_series(draw(size, rng), "counts", held) for _ in range(runs)]
    pairwise = np.array([list(fit.estimates.values()) for fit in fits])
    moments = np.array([list(fit.details["moments"].values()) for fit in fits])
    errors = np.array([list(fit.stderr.values()) for fit in fits])
    errors[:, 0] *= 2 * pairwise[:, 0]
    pairwise[:, 0] **= 2
    moments[:, 0] **= 2
    return Spread(
        pairwise.mean(axis=0) - TRUTH,
        pairwise.std(axis=0, ddof=1),
        errors.mean(axis=0),
        moments.std(axis=0, ddof=1),
        sum(not fit.converged for fit in fits),
    )


def information(size, rng):
    """Fisher's information in one series, from the full likelihood of all twelve dates.

    The intensities are a Markov chain, so the forward algorithm on a grid gives that likelihood.
    """
    sample = draw(size, rng).astype(int)
    roots = np.linspace(0.05, 6, 120)
    grid = roots**2
    emission = stats.poisson.pmf(np.arange(sample.max() + 1)[:, None], grid)

    def log_likelihood(theta):
        scale = np.sqrt(theta[0])
        joint = np.exp(log_density(grid[:, None], grid, scale, scale, *theta[1:]))
        joint *= np.outer(roots, roots)
        margin = joint.sum(axis=1)
        forward = margin / margin.sum() * emission[sample[0]]
        for counts in sample[1:]:
            forward = forward @ (joint / margin[:, None]) * emission[counts]
        return np.log(forward.sum(axis=1))

    steps = 1e-4 * np.eye(3)
    return np.cov([(log_likelihood(TRUTH + s) - log_likelihood(TRUTH - s)) / 2e-4 for s in steps])


def tables(runs, rng):
    """Standard deviations. A star marks one more than 15% from the published figure."""
    fisher = information(50_000, rng)
    rows = []
    for table, fitted in ((1, 2), (2, 3)):
        least = np.sqrt(np.diag(np.linalg.inv(fisher[:fitted, :fitted])))
        spreads = [spread(table, size, runs, rng) for size in SIZES]
        for at, name in enumerate(NAMES[:fitted]):
            for size, ours, *paper in zip(SIZES, spreads, *PUBLISHED[table, name], strict=True):
                pairwise = _beside(ours.pairwise[at], paper[0])
                theory = f"{ours.sandwich[at]:#.3g}", f"{least[at] / np.sqrt(size):#.3g}"
                moments = _beside(ours.moments[at], paper[1])
                bias = f"{ours.bias[at]:+.4f}"
                rows.append([table, name, size, bias, pairwise, *theory, moments, ours.failures])
    spreads = ["PLE (paper)", "Sandwich", "Cramér-Rao", "Moments (paper)"]
    return [["Table", "Parameter", "n", "PLE bias", *spreads, "Not converged"], *rows]


def variance_by_lag(size, rng):
    """``n`` times the sandwich variance of ``rho`` for each largest lag, from one large sample."""
    sample = draw(size, rng)
    fits = [fit_series(sample, "counts", TRUTH[2], lag) for lag in range(1, DATES)]
    return np.array([size * fit.stderr["rho"] ** 2 for fit in fits])


def lag_table(size, rng):
    variances = [f"{variance:.4f}" for variance in variance_by_lag(size, rng)]
    return [["Largest lag", *range(1, DATES)], ["n var(rho)", *variances]]


def _beside(ours, published):
    return f"{ours:#.3g} ({published:#.3g}){' *' if abs(ours / published - 1) > 0.15 else ''}"
