"""Whether births fall so late in an occasion that age 0 lasts only weeks."""

import calendar
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from resight._core.concerns import Concern
from resight.histories.season import Season

ENOUGH_BIRTHS = 10

_YEAR = 366
_MONTH_ENDS = np.cumsum([0, *(calendar.monthrange(2000, month)[1] for month in range(1, 13))])


class BirthSeason(NamedTuple):
    """``months`` is a calf's usual age when the surveys of the next occasion begin."""

    months: float
    season: str
    from_log: bool


def birth_season(
    births: NDArray[np.float64], sightings: ArrayLike | None, given: str | list[str] | None
) -> BirthSeason | None:
    """A better season than that ``given``, from the days of the year of births and sightings.

    Sightings whose days are not known are taken to go on all year.
    """
    births = births[~np.isnan(births)]
    if len(births) < ENOUGH_BIRTHS:
        return None
    from_log = sightings is not None and np.size(sightings) > 0
    surveys = np.asarray(sightings) if from_log else np.arange(_YEAR)

    def first_stage(end: int) -> float:
        """The usual length of age 0 in months, if occasions end on this day of the year."""
        resumes = np.quantile((surveys - end - 1) % _YEAR, 0.05)
        return float(np.median((end - births) % _YEAR) + resumes) * 12 / _YEAR

    text = ":".join(given) if isinstance(given, list) else given
    month, day = divmod((Season.parse(text) if text else Season()).end, 100)
    now = first_stage(_MONTH_ENDS[month - 1] + day)
    last = 1 + int(np.argmax([((end - births) % _YEAR).mean() for end in _MONTH_ENDS[1:]]))
    if now > 5 or first_stage(_MONTH_ENDS[last]) < now + 3:
        return None
    season = f"{last % 12 + 1:02}-01:{last:02}-{calendar.monthrange(2001, last)[1]}"
    return BirthSeason(now, season, from_log)


def late_births(found: BirthSeason | None) -> tuple[Concern, ...]:
    """The concern of a result by age, if there is one."""
    if found is None:
        return ()
    text = (
        f"Calves are born so late in the occasion that age 0 lasts about {found.months * 4.35:.0f} "
        "weeks, and most deaths of the first year are put at age 1."
    )
    remedy = (
        f"Read the {'log' if found.from_log else 'dated sightings'} with `--season {found.season}`."
    )
    return (Concern("births_late_in_occasion", "serious", ("survival", "calving"), text, remedy),)
