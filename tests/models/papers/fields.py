"""The Potts case of Johnson (2011), and the two simulated cases of Soubeyrand et al. (2009)."""

import numpy as np

from changedet.models.contrast import sandwich
from changedet.models.fields.markov import NAMES, fit_markov, markov_conditionals
from changedet.models.fields.potts import fit_potts
from changedet.models.posterior import Posterior
from changedet.models.variogram.fit import fit_variogram
from changedet.models.variogram.semivariances import sample_exponential_field
from tests.models.samplers import sample_markov, sample_potts

POTTS = np.array([0, 0, 0, np.log(3)])
POTTS_PUBLISHED = {"pixels": 1.214, "pairs": 1.139}
# The paper does not give its true parameter, but its covariance was simulated at this estimate.
MARKOV = np.array([-0.21, 0.38])
MARKOV_PUBLISHED = np.array([[0.14, -0.055], [-0.055, 0.022]])
VARIOGRAM_ESTIMATE = 1.34


def potts_table(runs, rng):
    fields = sample_potts((runs, 32, 32), POTTS, rng, sweeps=300)
    spreads = ["Mean beta", "SD", "Sandwich", "Mean colour terms"]
    rows = [["Windows", *spreads, "Not converged", "Paper's one draw"]]
    for windows, published in POTTS_PUBLISHED.items():
        fits = [fit for field in fields if (fit := fit_potts(field, windows)).converged]
        estimates = np.array([list(fit.estimates.values()) for fit in fits])
        stderr = np.nanmean([fit.stderr["beta"] for fit in fits])
        beta = [f"{x:.3f}" for x in (estimates[:, -1].mean(), estimates[:, -1].std(), stderr)]
        colours = ", ".join(f"{term:.3f}" for term in estimates[:, :-1].mean(axis=0))
        rows.append([windows, *beta, colours, runs - len(fits), published])
    return rows


def coverage(intervals, truth):
    """A fit that gave no interval counts as a miss."""
    return np.mean([bool(ends) and ends[0] <= truth <= ends[1] for ends in intervals])


def variogram_fits(runs, rng, sill=1.0):
    fields = sample_exponential_field(runs, (20, 20), 1.0, rng)
    return [fit_variogram(field, sill) for field in fields]


def variogram_table(runs, rng):
    known, fitted = (_variogram_column(variogram_fits(runs, rng, sill)) for sill in (1.0, None))
    published = ["", "", "", "94.6%", "", "", "1.97", "0.27", "0.20"]
    rows = zip(known, known.values(), fitted.values(), published, strict=True)
    return [["", "`--sill 1`", "Default sill", "Paper"], *rows]


def _variogram_column(fits):
    rates = np.array([fit.estimates["rate"] for fit in fits])
    errors = np.array([fit.stderr["rate"] for fit in fits])
    details = [fit.details for fit in fits]
    posteriors = [detail["posterior"] or {} for detail in details]
    intervals = {
        "`intervals`": [detail["intervals"]["rate"] for detail in details],
        "rate ± 1.96 stderr": list(zip(rates - 1.96 * errors, rates + 1.96 * errors, strict=True)),
        "the raw posterior": [posterior.get("raw_interval") for posterior in posteriors],
        "the rescaled posterior": [posterior.get("rescaled_interval") for posterior in posteriors],
    }
    like_paper = [details[at] for at in np.argsort(abs(rates - VARIOGRAM_ESTIMATE))[:15]]
    at_estimate = {
        "Gradient's variance": [detail["gradient_variance"] for detail in like_paper],
        "Curvature, expected": [detail["curvature"] for detail in like_paper],
        "Curvature, posterior's": [detail["posterior"]["curvature"] for detail in like_paper],
    }
    return {
        "Mean rate": f"{rates.mean():.3f}",
        "SD (median stderr)": f"{rates.std():.3f} ({np.nanmedian(errors):.3f})",
        **{f"Coverage of {name}": f"{coverage(ends, 1):.1%}" for name, ends in intervals.items()},
        **{f"{name} near 1.34": f"{np.median(x):.2f}" for name, x in at_estimate.items()},
    }


def markov_covariances(fields):
    """The limit covariance as the paper finds it, with the Hessian simulated or from posteriors."""
    conditionals = [markov_conditionals(field.astype(np.int64)) for field in fields]
    expansions = [each.contrast(MARKOV) for each in conditionals]
    variability = np.cov([expansion.gradient for expansion in expansions], rowvar=False)
    axes = [np.linspace(-1.5, 1.5, 91)] * 2
    curvatures = [Posterior.of(each.values, axes).curvature() for each in conditionals[:30]]
    hessians = np.mean([e.hessian for e in expansions], axis=0), np.mean(curvatures, axis=0)
    return [sandwich(hessian, variability) for hessian in hessians]


def markov_table(runs, rng):
    fields = sample_markov((runs, 20, 20), MARKOV, rng)
    fits = [fit_markov(field) for field in fields]
    simulated, from_posterior = markov_covariances(fields)
    covariances = {
        "Paper": MARKOV_PUBLISHED,
        "Sandwich, simulated as in the paper": simulated,
        "The same, with the posterior's curvature": from_posterior,
        "Mean sandwich of `fit markov`": np.nanmean(
            [f.details["covariance"] for f in fits], axis=0
        ),
        "Spread of the estimates": np.cov([list(f.estimates.values()) for f in fits], rowvar=False),
    }
    rows = [[name, *(f"{x:.3f}" for x in c[np.triu_indices(2)])] for name, c in covariances.items()]
    covered = [
        f"{coverage([fit.details['intervals'][name] for fit in fits], truth):.1%}"
        for name, truth in zip(NAMES, MARKOV, strict=True)
    ]
    header = ["", "Intercept", "Covariance", "Interaction"]
    return [header, *rows, ["Coverage of 95% intervals", covered[0], "", covered[1]]]
