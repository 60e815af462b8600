"""Tables that describe histories before any model is fitted."""

import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.errors import DataWarning, InputError
from resight._core.formats import counted
from resight.histories.describing.goodness import recaptures

type Flags = NDArray[np.bool_]
type Labels = Sequence[int | str]


def m_array(detections: Flags, removed: Flags, labels: Labels) -> pd.DataFrame:
    """See `Histories.m_array`."""
    counts = recaptures(detections, removed).sum(axis=0)[:-1, 1:]
    return pd.DataFrame(
        np.c_[counts.sum(axis=1), counts],
        index=pd.Index(labels[:-1], name="occasion"),
        columns=["released", *labels[1:], "never"],
    )


def years_seen(detections: Flags, surveyed: Flags) -> pd.Series:
    """See `Histories.years_seen`."""
    most = int(surveyed.sum())
    counts = np.bincount(detections.sum(axis=1), minlength=most + 1)[1:]
    return pd.Series(counts, pd.RangeIndex(1, most + 1, name="years_seen"), name="animals")


def effort(
    log: pd.DataFrame, detections: Flags, ids: Sequence[str], labels: Labels
) -> pd.DataFrame:
    """See `Histories.effort`."""
    index = pd.Index(labels, name="occasion")
    inside, outside = log[log["in_season"]], log[~log["in_season"]]
    extra = outside[["occasion", "id"]].drop_duplicates()
    animal = pd.Index(ids).get_indexer(pd.Index(extra["id"]))
    occasion = index.get_indexer(pd.Index(extra["occasion"]))
    known = (animal >= 0) & (occasion >= 0)
    known[known] = detections[animal[known], occasion[known]]
    table = pd.DataFrame(
        {
            "encounters": _encounters(inside).value_counts("occasion"),
            "individuals": pd.Series(detections.sum(axis=0), index),
            "encounters_out_of_season": _encounters(outside).value_counts("occasion"),
            "individuals_out_of_season": extra[~known].value_counts("occasion"),
        }
    )
    table = table.reindex(index).fillna(0).astype(int)
    if log["date"].isna().all() and log["encounter"].isna().all():
        table[["encounters", "encounters_out_of_season"]] = np.nan
    return table.reset_index()


def encounter_rates(
    log: pd.DataFrame,
    km: Mapping[int, float] | pd.Series | pd.DataFrame,
    months: int | Iterable[int] | None,
    ambiguous_dates: bool,
) -> pd.DataFrame:
    """See `Histories.encounter_rates`."""
    table = _distances(km)
    if not pd.api.types.is_integer_dtype(log["occasion"]):
        raise InputError("Encounter rates are by year. Read the log again without occasions.")
    if months is None:
        log = log[log["in_season"]]
        year = log["occasion"]
    else:
        wanted = set(months) if isinstance(months, Iterable) else {months}
        if not wanted or not wanted <= set(range(1, 13)):
            raise InputError(f"months is {months!r}. Give numbers from 1 to 12, such as [9, 10].")
        if ambiguous_dates:
            raise InputError(
                "The dates of the log could be day-first or month-first, so its months are not "
                "known. Read it again with date_format."
            )
        if undated := (log["date"].isna() & log["occasion"].isin(table["year"])).sum():
            raise InputError(
                f"{counted(undated, 'sighting')} in these years cannot be given a month, having "
                "no full date. Complete the dates, or leave out months."
            )
        log = log[log["date"].dt.month.isin(wanted)]
        gap = max(set(range(1, 13)) - wanted, default=12) if {1, 12} <= wanted else 12
        year = log["date"].dt.year + (log["date"].dt.month > gap)
    if log["encounter"].isna().any():
        warnings.warn(
            "Some sightings name no encounter, so those of one day count as one encounter.",
            DataWarning,
            stacklevel=3,
        )
    counts = _encounters(log.assign(occasion=year)).value_counts("occasion")
    table["encounters"] = counts.reindex(table["year"], fill_value=0).to_numpy()
    table["encounters_per_km"] = table["encounters"] / table["km"]
    return table


def _distances(km: Mapping[int, float] | pd.Series | pd.DataFrame) -> pd.DataFrame:
    try:
        if not isinstance(km, pd.DataFrame):
            km = pd.DataFrame(list(km.items()), columns=["year", "km"])
        table = km[["year", *["days"] * ("days" in km), "km"]].astype({"year": int, "km": float})
        if table["year"].is_unique and (np.isfinite(table["km"]) & (table["km"] > 0)).all():
            return table.sort_values("year", ignore_index=True)
    except (AttributeError, KeyError, TypeError, ValueError):
        pass
    raise InputError(
        "km must give one distance above 0 for each year: a mapping such as {1998: 1458}, or a "
        "data frame with the columns year and km."
    )


def _encounters(log: pd.DataFrame) -> pd.DataFrame:
    """Numbering often restarts each day, so an encounter is a date and a name together."""
    return log[["occasion", "date", "encounter"]].drop_duplicates()
