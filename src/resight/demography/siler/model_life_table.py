"""A model life table: another population's mortality curve, scaled to a fit's survival."""

import numpy as np

from resight._core.arguments import Floats, whole
from resight._core.concerns import Concern, announce
from resight._core.errors import InputError
from resight.demography.leslie import bisect
from resight.demography.siler import formulas
from resight.demography.siler.draws import SilerDraws
from resight.demography.siler.likelihood import AFFECTS, caveat
from resight.demography.vital_rates import VitalRates, require_rates

INDIAN_RIVER_FEMALES = formulas.Siler(0.19349, 0.0, 0.00643, 0.32336, 0.13110)
"""The maximum-likelihood curve at r = 0 for the females of Stolen & Barlow (2003)."""

_LOG_POWERS = np.log([1e-3, 1e2])
_BORROWED = Concern(
    "model_life_table",
    "note",
    AFFECTS,
    "The shape of the mortality curve is borrowed from another population; only its level comes "
    "from these data, and the intervals leave out any doubt about the shape.",
)


def marked_survival(yearly_hazard: Floats, growth: Floats, marked_from: int) -> Floats:
    """Mean survival of the stable ages from ``marked_from`` up, the last class being open."""
    hazards = yearly_hazard[..., marked_from:]
    steps = -hazards - np.log(growth)[..., None]
    weights = np.exp(np.cumsum(steps, axis=-1) - steps)
    # Multiplying the others, instead of dividing the last, stays finite as p(last) nears lambda.
    weights[..., :-1] *= np.maximum(-np.expm1(steps[..., -1:]), 1e-300)
    return (weights * np.exp(-hazards)).sum(axis=-1) / weights.sum(axis=-1)


def borrow_siler(
    rates: VitalRates,
    *,
    reference: formulas.Siler | None = None,
    marked_from: int = 3,
    last_age: int = formulas.LAST_AGE,
) -> SilerDraws:
    """Scale a reference mortality curve to each draw of a mark-recapture fit.

    Survivorship becomes l(x)^k. The power k makes the survival of the marked ages, averaged over
    the stable ages at the draw's growth rate, equal to the draw's mean survival. Only the level
    comes from the data: histories without ages cannot tell the shape.

    Parameters
    ----------
    rates
        Draws of vital rates, as from ``Fit.vital_rates``.
    reference
        The curve to borrow. By default, that of female bottlenose dolphins in the Indian River
        Lagoon at zero growth (Stolen & Barlow 2003).
    marked_from
        The age from which animals carry marks and so appear in the histories.
    last_age
        The last age class. It is open, or draws with few recruits would have no solution.

    Returns
    -------
    SilerDraws
        One curve for each draw of ``rates``. A draw that no power can match takes the nearest
        bound and is counted in ``out_of_range``.
    """
    require_rates(rates)
    last_age = whole("last_age", last_age, 1, 200)
    marked_from = whole("marked_from", marked_from, 0, last_age)
    curve = formulas.check_parameters(INDIAN_RIVER_FEMALES if reference is None else reference)
    if curve.shape != (5,) or not curve[:3].any():
        raise InputError("reference must be a Siler(a1, a2, a3, b1, b3) with some mortality.")
    hazards = formulas.yearly_hazard(curve, np.arange(last_age + 1))
    growth, wanted = rates.growth, rates.mean_survival

    def shortfall(log_power: Floats) -> Floats:
        scaled = np.exp(log_power)[:, None] * hazards
        return wanted - marked_survival(scaled, growth, marked_from)

    # Below this power the open class alone would decline more slowly than the population.
    floor = np.maximum(-np.log(growth) / hazards[-1], 1e-300)
    low = np.clip(np.log(floor), *_LOG_POWERS)
    log_power = bisect(shortfall, low, np.full_like(low, _LOG_POWERS[1]))
    out_of_range = float(np.mean(np.abs(shortfall(log_power)) > 1e-6))

    parameters = np.tile(curve, (len(wanted), 1))
    parameters[:, :3] *= np.exp(log_power)[:, None]
    concerns = [_BORROWED]
    if out_of_range:
        text = (
            f"In {out_of_range:.1%} of draws no scaling of the borrowed curve gives the draw's "
            "survival at its growth rate; they take the nearest one that is possible."
        )
        concerns.append(caveat("curve_out_of_range", text))
    announce(concerns)
    return SilerDraws(
        parameters=parameters,
        last_age=last_age,
        open_ended=True,
        rates=rates,
        borrowed=True,
        out_of_range=out_of_range,
        concerns=tuple(concerns),
    )
