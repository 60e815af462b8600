"""Simulated vital rates and scenario settings that the projection tests share."""

import warnings
from contextlib import contextmanager

import numpy as np

from resight import VitalRates

NO_CHANCE = {"environmental": False, "demographic": False}
PATOS = {
    "calf_survival": 0.851,
    "juvenile_survival": 0.832,
    "adult_survival": 0.973,
    "fecundity": 0.131,
    "initial_females": [4, 12, 28],
}
YOUNG = {"calf_survival": 0.851, "juvenile_survival": 0.832}
CURVE = {"a1": 0.096, "a2": 0, "a3": 0.0031, "b1": 0.3317, "b3": 0.1523}


def rates_of(survival, recruitment, abundance=100, *, draws=200, **fields):
    """Vital rates from anything that broadcasts to draws x intervals, starting in 2010."""
    survival, recruitment, _ = np.broadcast_arrays(survival, recruitment, np.empty((draws, 1)))
    count = survival.shape[1]
    defaults = {"intervals": np.ones(count), "labels": range(2010 - count, 2010), "start": 2010}
    return VitalRates(
        survival=survival,
        recruitment=recruitment,
        abundance=np.broadcast_to(abundance, draws),
        **defaults | fields,
    )


def posterior(draws=400, **fields):
    """Like the fit of a slowly declining population of about 100."""
    rng = np.random.default_rng(0)
    survival = rng.normal(0.94, 0.008, (draws, 1)) + rng.normal(0, 0.008, (draws, 12))
    recruitment = rng.gamma(5, 0.01, (draws, 12))
    return rates_of(survival, recruitment, rng.poisson(100, draws), draws=draws, **fields)


def rise_and_fall(**fields):
    """Growth of 1.04 up to 2003, and of 0.98 from then to 2009."""
    noise = np.random.default_rng(0).normal(0, 0.003, (200, 12))
    return rates_of(0.95, np.repeat([0.09, 0.03], 6) + noise, **fields)


def codes(result):
    return {concern.code for concern in result.concerns}


@contextmanager
def raises_concern(*wanted):
    """Fail unless each of these codes is raised as a warning. Others may come too."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    assert set(wanted) <= {w.message.concern.code for w in caught if hasattr(w.message, "concern")}
