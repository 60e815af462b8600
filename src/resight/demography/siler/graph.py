"""The Siler curve in PyMC: its priors and its two likelihoods."""

from collections.abc import Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt


def build_model(followed: bool, data: Mapping[str, Any]) -> pm.Model:
    """The model of carcasses, or of animals followed alive."""
    with pm.Model() as model:
        span, pivot, rows = (pm.Data(name, data[name]) for name in ("span", "pivot", "rows"))
        curve, r = add_curve(span, pivot, "curve"), None
        if not followed:
            r_mean, r_sd = (pm.Data(name, data[name]) for name in ("r_mean", "r_sd"))
            r = pm.Deterministic("r", r_mean + r_sd * pm.Normal("r_z"))
        pm.Potential("likelihood", log_likelihood(curve, rows, span, r))
    return model


def add_curve(span: Any, pivot: Any, name: str, dims: Any = None) -> tuple[Any, ...]:
    """Put the priors in the current model, and return the five parameters."""
    z = pm.Normal(f"{name}_raw", shape=5, dims=dims)
    b1 = 0.6 * pt.exp(z[3])
    b3 = 5 / span * pt.exp(0.6 * z[4])
    # Squares let a hazard vanish, as a2 often does, with no boundary or long tail to sample.
    a1 = 0.5 * z[0] ** 2 * b1
    a2 = 1.6 / span * z[1] ** 2
    # The prior is on the senescent hazard in mid-life. Sampling it at the pivot, where the data
    # fix it best, is a shear that leaves that prior as it is and frees it from b3.
    shear = b3 * (pivot - span / 2)
    pm.Potential(f"{name}_shear", z[2] ** 2 / 2 - ((z[2] - shear) / 1.5) ** 2 / 2)
    a3 = 3 / span * pt.exp(z[2] - b3 * pivot)
    pm.Deterministic(name, pt.stack([a1, a2, a3, b1, b3]), dims=dims)
    return a1, a2, a3, b1, b3


def cumulative_hazard(curve: Any, ages: Any) -> Any:
    a1, a2, a3, b1, b3 = curve
    return -a1 / b1 * pt.expm1(-b1 * ages) + a2 * ages + a3 / b3 * pt.expm1(b3 * ages)


def _carcass_likelihood(curve: Any, span: Any, r: Any, classes: Any, deaths: Any) -> Any:
    before = cumulative_hazard(curve, classes)
    log_deaths = pt.log(-pt.expm1(before - cumulative_hazard(curve, classes + 1))) - before
    log_deaths -= r * classes
    likelihood = (deaths * log_deaths).sum() - deaths.sum() * pt.log(pt.exp(log_deaths).sum())
    # Carcasses cannot show animals that never die. Without this prior, that few outlive the last
    # class, a curve with no senescence and many immortals fits as well as the true one.
    return likelihood + 20 * pt.log(-pt.expm1(-cumulative_hazard(curve, span)))


def _follow_up_likelihood(curve: Any, times: Any, deaths: Any, leaving: Any) -> Any:
    a1, a2, a3, b1, b3 = curve
    hazard = a1 * pt.exp(-b1 * times) + a2 + a3 * pt.exp(b3 * times)
    return (deaths * pt.log(hazard) - leaving * cumulative_hazard(curve, times)).sum()


def log_likelihood(curve: Any, rows: Any, span: Any, r: Any) -> Any:
    """That of a sample's ``rows``: carcasses, or with no growth rate, animals followed alive."""
    if r is None:
        return _follow_up_likelihood(curve, rows[0], rows[1], rows[2])
    return _carcass_likelihood(curve, span, r, rows[0], rows[1])
