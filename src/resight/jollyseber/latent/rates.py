"""Expected survival and recruitment, over some components."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from resight.demography.vital_rates import LARGEST
from resight.jollyseber.latent.components import Components
from resight.jollyseber.likelihood.process import TINY, Array


def expected_rates(
    rates: Components, alive: Array, members: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """Yearly survival and recruitment of the components in ``members``, as draws x intervals.

    These are expectations. Realised counts would put demographic chance into a projection twice.
    """
    weights = members[:, None, :]
    alive = (alive[:, :-1] + TINY) * weights
    present = alive.sum(axis=2)
    intervals = rates.design.histories.intervals
    survive = expit(rates.values["logit_survival"].astype(float)) ** intervals[:, None]
    survival = (alive * survive).sum(axis=2) / present
    recruitment = (rates.values["entry"][:, 1:] * weights).sum(axis=2, dtype=float) / present
    per_year = 1 / intervals
    yearly = np.maximum(survival**per_year, TINY)
    # A group that is nearly empty, or a short interval, can give recruitment without limit.
    with np.errstate(over="ignore"):
        growth = (survival + recruitment) ** per_year
    return yearly, np.clip(growth - yearly, 0, LARGEST["recruitment"])
