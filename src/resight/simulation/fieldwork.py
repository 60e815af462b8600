"""The records that a field team would keep of simulated animals: a log, deaths and single surveys.

The season is January to October. Sightings out of season fall between 1 November and 15 December,
and deaths after those, so that no record contradicts another. Where births have months, the season
is the whole year from the first of them, and deaths fall on its last day.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight.histories import Histories
from resight.histories.sites import Sites
from resight.histories.surveys import Surveys, build_surveys
from resight.histories.validation import with_biographies
from resight.simulation import abaco
from resight.simulation.differences import SCHOOL_NAMES
from resight.simulation.settings import StudyDesign
from resight.simulation.traits import Traits

SOURCE = "simulated"
# Positions ring an island that does not exist, in the open Atlantic on the equator.
_ISLAND = (0.0, -25.0)
_MEAN_COMPANIONS = 2
_DAY = np.timedelta64(1, "D")


def sighting_log(
    histories: Histories,
    late: NDArray[np.bool_],
    traits: Traits,
    design: StudyDesign,
    rng: np.random.Generator,
    surveys: tuple[NDArray[np.bool_], NDArray] | None = None,
) -> pd.DataFrame:
    """A row per animal and encounter; ``late`` marks the sightings after each season.

    ``surveys`` holds who was identified on each survey, and its date. Without it, each year's
    animals are shared among encounters as many as Abaco's.
    """
    totals, octobers = (
        np.ceil(counts * design.start.sum() / (abaco.RESIDENTS + abaco.TRANSIENTS)).astype(int)
        for counts in abaco.encounters(design.years)
    )
    parts = []
    for t, year in enumerate(design.labels):
        if surveys is not None:
            identified, dates = (part[..., design.year_of_survey == t] for part in surveys)
            encounter, animal = np.nonzero(identified.T)
            parts.append(_placed(animal, encounter, dates, rng).assign(occasion=t, part="E"))
        elif len(seen := np.flatnonzero(histories.detections[:, t])):
            # Where October has a count of its own, the other encounters must stay out of it.
            until = "09-30" if octobers[t] else "10-31"
            count = min(totals[t], 4 * len(seen))  # few animals make few encounters
            in_october = octobers[t] * count // totals[t]
            early = _dates(year, "01-01", until, count - in_october, rng)
            dates = np.r_[early, _dates(year, "10-01", "10-31", in_october, rng)]
            parts.append(_encounters(seen, dates, rng).assign(occasion=t, part="E"))
        if len(seen := np.flatnonzero(late[:, t])):
            dates = _dates(year, "11-01", "12-15", 1 + len(seen) // 3, rng)
            parts.append(_encounters(seen, dates, rng).assign(occasion=t, part="W"))
    rows = pd.concat(parts, ignore_index=True)
    rows["site"] = traits["site"][rows["animal"], rows["occasion"]] if design.sites else 0
    number = rows.groupby(["occasion", "part", "encounter", "site"]).ngroup() + 1
    log = pd.DataFrame(
        {
            "id": np.array(histories.ids, object)[rows["animal"]],
            "date": rows["date"],
            "encounter": "E" + number.astype(str).str.zfill(len(str(number.max()))),
            "quality": rng.integers(2, 4, len(rows)),
            "latitude": rows["latitude"],
            "longitude": (rows["longitude"] + rows["site"]).round(3),
            "source": SOURCE,
        }
    )
    if design.sites:
        log["site"] = np.array(design.sites.names)[rows["site"]]
    if design.schools:
        log["school"] = np.array(SCHOOL_NAMES)[traits["school"][rows["animal"]]]
    if design.removal:
        is_last = ~rows["animal"].duplicated(keep="last")
        log["removed"] = (is_last & histories.removed[rows["animal"]]).astype(int)
    return log


def as_read(log: pd.DataFrame, design: StudyDesign) -> pd.DataFrame:
    """The log in the form of ``Histories.sightings``."""
    dates = log["date"].astype("datetime64[s]")
    t = np.searchsorted(design.opening(np.arange(design.years)), dates, side="right") - 1
    in_season = dates < design.opening(t, design.season_months)
    rows = log.assign(date=dates, occasion=design.first_year + t, in_season=in_season)
    return rows[["id", "date", "occasion", "in_season", "encounter", "latitude", "longitude"]]


def survey_dates(design: StudyDesign, rng: np.random.Generator) -> NDArray:
    """A day of its own for each survey, in order."""
    dates = []
    for t, count in enumerate(design.surveys_by_year):
        days = np.arange(design.opening(t), design.opening(t, design.season_months))
        dates.append(np.sort(rng.choice(days, count, replace=False)).astype(str))
    return np.concatenate(dates)


def effort(dates: NDArray, design: StudyDesign) -> pd.DataFrame:
    """The survey days, with a row for each site that was surveyed if there are sites."""
    day, site = np.nonzero(design.sites_surveyed[design.year_of_survey])
    table = pd.DataFrame({"date": dates[day]})
    return table.assign(site=np.array(design.sites.names)[site]) if design.sites else table


def sites_visited(histories: Histories, traits: Traits, design: StudyDesign) -> Sites:
    assert design.sites
    surveyed = design.sites_surveyed
    return Sites(
        names=design.sites.names,
        where=np.where(histories.detections, traits["site"], np.int8(-1)),
        surveyed=surveyed,
        days=surveyed * design.surveys_by_year[:, None] if design.by_survey else None,
    )


def learn_traits(
    histories: Histories, true: pd.DataFrame, design: StudyDesign, rng: np.random.Generator
) -> tuple[Histories, pd.DataFrame]:
    """The histories with what the team learns of the ``true`` traits, and the same as a table."""
    learned = true.copy()
    if design.sex:
        sexed = rng.binomial(histories.detections.sum(axis=1), design.sex.learned) > 0
        learned["sex"] = true["sex"].where(sexed)
        histories = with_biographies(histories, {"sex": learned["sex"].fillna("").tolist()})
    if design.schools:
        histories = replace(histories, groups=tuple(true["school"]), group_column="school")
    numbers = {
        str(name): true[name].to_numpy(float, na_value=np.nan)
        for name in true.select_dtypes("number")
    }
    return replace(histories, traits={**histories.traits, **numbers}), learned


def _dates(year: int, first: str, last: str, count: int, rng: np.random.Generator) -> NDArray:
    days = np.arange(np.datetime64(f"{year}-{first}"), np.datetime64(f"{year}-{last}") + _DAY)
    return np.sort(rng.choice(days, count)).astype(str)


def _encounters(
    animals: NDArray[np.int64], dates: NDArray, rng: np.random.Generator
) -> pd.DataFrame:
    """Share ``animals`` among an encounter on each date, leaving out no animal and no date."""
    count = len(dates)
    extra = np.repeat(np.arange(count), 1 + rng.poisson(_MEAN_COMPANIONS, count))
    if len(extra) < len(animals):
        extra = np.r_[extra, rng.integers(count, size=len(animals) - len(extra))]
    who = rng.permutation(np.r_[animals, rng.choice(animals, len(extra) - len(animals))])
    encounter, animal = np.unique([extra, who], axis=1)
    return _placed(animal, encounter, dates, rng)


def _placed(
    animal: NDArray[np.int64],
    encounter: NDArray[np.int64],
    dates: NDArray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The sightings, with the date and a made-up position of each one's encounter."""
    count = len(dates)
    bearing, distance = rng.vonmises(0.5, 1.5, count), rng.gamma(40, 0.005, count)
    return pd.DataFrame(
        {
            "animal": animal,
            "encounter": encounter,
            "date": dates[encounter],
            "latitude": (_ISLAND[0] + distance * np.sin(bearing)).round(3)[encounter],
            "longitude": (_ISLAND[1] + distance * np.cos(bearing)).round(3)[encounter],
        }
    )


def death_records(histories: Histories, design: StudyDesign) -> pd.DataFrame:
    """Each recorded death, dated just before the first occasion that the animal missed."""
    dead = np.flatnonzero(histories.dead_by >= 0)
    dates = design.opening(histories.dead_by[dead]) - (1 if design.birth_months else 12) * _DAY
    return pd.DataFrame(
        {"id": [histories.ids[i] for i in dead], "date": dates.astype(str).tolist()}
    )


def surveys_made(
    histories: Histories,
    identified: NDArray[np.bool_],
    counts: NDArray[np.int64],
    dates: NDArray | None = None,
) -> Surveys:
    """The surveys of the years that had any, named by date or as in `secondary_table`."""
    occasion = np.repeat(np.arange(len(counts)), counts)
    made = histories.surveyed[occasion]
    names = np.array(_survey_names(histories, counts)) if dates is None else dates
    pairs = np.argwhere(identified[:, made])
    return build_surveys(pairs, histories.animals, occasion[made], names[made].tolist())


def _survey_names(histories: Histories, counts: NDArray[np.int64]) -> list[str]:
    years = zip(histories.labels, counts, strict=True)
    return [f"{year}_{k + 1}" for year, count in years for k in range(count)]


def secondary_table(
    histories: Histories, identified: NDArray[np.bool_], counts: NDArray[np.int64]
) -> pd.DataFrame:
    """A column for each survey, of which each year has ``counts``."""
    names, made = _survey_names(histories, counts), histories.surveyed.repeat(counts)
    columns = {
        name: identified[:, j].astype(np.int8) if made[j] else pd.NA for j, name in enumerate(names)
    }
    return pd.DataFrame({"id": list(histories.ids)} | columns | {"source": SOURCE})


def split_years(
    histories: Histories,
    detection: NDArray[np.float64],
    design: StudyDesign,
    rng: np.random.Generator,
) -> NDArray[np.bool_]:
    """Equally good surveys within each year, which pool to the yearly histories.

    ``detection`` is each animal's probability of being identified at least once in each year.
    """
    columns = []
    for t, surveys in enumerate(design.secondary_by_year):
        seen = histories.detections[:, t]
        each = 1 - (1 - detection[seen, t]) ** (1 / surveys)
        found = np.zeros(len(each), bool)
        for k in range(surveys):
            # An animal that is still owed its identification gets it in one of the surveys left.
            owed = 1 / ((1 - each[:, None]) ** np.arange(surveys - k)).sum(axis=1)
            now = rng.random(len(each)) < np.where(found, each, owed)
            found |= now
            column = np.zeros(len(seen), bool)
            column[seen] = now
            columns.append(column)
    return np.column_stack(columns)
