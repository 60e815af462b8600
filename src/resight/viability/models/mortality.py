"""Where a projection by age gets its Siler draws: a file of ages, a given curve or a borrowed one.

Only fitting a file needs PyMC, which ``demography`` imports when it is asked to sample.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from resight import demography
from resight.demography.siler.draws import SilerDraws
from resight.demography.siler.formulas import LAST_AGE, Siler
from resight.demography.vital_rates import VitalRates
from resight.viability.scenarios.files import ages_in_file
from resight.viability.scenarios.settings import Ages

_FILE_SETTINGS = {"file", "sex", "min_age", "r", "last_age"}


def mortality_curve(ages: Ages, rates: VitalRates | None, seed: int) -> SilerDraws:
    """The Siler draws that the settings call for, paired with ``rates``."""
    if ages.file:
        data = ages_in_file(ages)
        content = b"".join(a.tobytes() for a in (data.age, data.count, data.died, data.entry))
        source = Ages().model_copy(update=ages.model_dump(include=_FILE_SETTINGS))
        return _fitted(source, rates, seed, content)
    last_age = ages.last_age or LAST_AGE
    if ages.siler:
        given = np.array([Siler(**dict(ages.siler))])
        return _beside(SilerDraws(parameters=given, last_age=last_age), rates)
    assert rates, "project refuses a borrowed curve without rates"
    reference = Siler(**dict(ages.reference)) if ages.reference else None
    return demography.borrow_siler(
        rates, reference=reference, marked_from=ages.marked_from, last_age=last_age
    )


@lru_cache(maxsize=2)
def _fitted(ages: Ages, rates: VitalRates | None, seed: int, content: bytes) -> SilerDraws:
    """Sample once for scenarios that share their ages and rates; ``content`` spots an edit."""
    data = ages_in_file(ages)
    # Growth does not enter the likelihood of animals followed alive.
    linked = rates if ages.r is None and not data.followed else None
    curve = demography.sample_siler(
        data, r=ages.r, rates=linked, min_age=ages.min_age or 0, last_age=ages.last_age, seed=seed
    )
    if rates is None and ages.r is None and not data.followed:
        note = "The ages at death are fitted as if the population were stationary. Set ages.r."
        return replace(curve, warnings=(*curve.warnings, note))
    return curve if linked else _beside(curve, rates)


def _beside(curve: SilerDraws, rates: VitalRates | None) -> SilerDraws:
    """One curve for each draw of ``rates``, which the curves are independent of."""
    if rates is None:
        return curve
    draws = len(rates.survival)
    return SilerDraws(
        parameters=curve.parameters[np.arange(draws) * len(curve.parameters) // draws],
        last_age=curve.last_age,
        rates=rates,
        converged=curve.converged,
        warnings=curve.warnings,
    )
