"""The simulator's defaults, shaped on the Abaco dolphins of Fearnbach et al. (2012)."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.bundled import DATA

FIRST_YEAR = 1992
YEARS = 19
RESIDENTS = 44
TRANSIENTS = 130
_HURRICANE_INTERVAL = 1999 - FIRST_YEAR - 1


def survival(years: int) -> NDArray[np.float64]:
    """Survival over each interval: steady, but for the hurricane of the eighth year."""
    return np.where(np.arange(years - 1) == _HURRICANE_INTERVAL, 0.88, 0.945)


def recruitment(years: int) -> NDArray[np.float64]:
    """Recruits per animal over each interval: four good years, then too few to replace deaths."""
    return np.where(np.arange(years - 1) < 4, 0.075, 0.02)


def detection(years: int) -> NDArray[np.float64]:
    """The mean detection that gives Table 1's counts on average, repeated in longer studies."""
    growth = np.cumprod(np.r_[1, survival(YEARS) + recruitment(YEARS)])
    return np.resize(_effort()["individuals"] / ((RESIDENTS + TRANSIENTS) * growth), years)


def encounters(years: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each year's encounters (Table 1), and how many of them fall in October (Table 4)."""
    total = _effort()["encounters"]
    # Table 4 has one more encounter in October 2007 than Table 1 has in the whole season.
    october = np.minimum(_effort()["october"], total)
    return np.resize(total, years), np.resize(october, years)


@cache
def _effort() -> pd.DataFrame:
    table1, table4 = (
        pd.read_csv(DATA / "tables" / f"fearnbach2012_{name}.csv", index_col="year")
        for name in ("table1_effort", "table4_october")
    )
    return table1.assign(october=table4["encounters"].reindex(table1.index, fill_value=0))
