"""From the rows of sighting logs to histories."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from resight._core.formats import counted, quoted, some
from resight._tables.findings import Findings
from resight._tables.grid import combined
from resight._tables.limits import MAX_OCCASIONS, MAX_ROWS, require_study, require_within
from resight.histories.arrays import last_true
from resight.histories.conventions import UNKNOWN_GROUP, group_names
from resight.histories.reading.draft import Draft, Place, Visits
from resight.histories.reading.log import SET_ASIDE, Log
from resight.histories.reading.options import Options
from resight.histories.reading.schedule import Schedule
from resight.histories.reading.sites import site_codes
from resight.histories.reading.traits import by_animal

_CATEGORIES = ["id", "encounter", "group", "site"]
_FEWEST_ENCOUNTERS = 5
_UNLIKELY_GAP = 30


def tally(
    logs: Sequence[Log],
    schedule: Schedule,
    renamed: dict[str, str],
    options: Options,
    found: Findings,
) -> Draft:
    """Merge logs into histories. The order of rows and files makes no difference."""
    name = some((log.name for log in logs), 3)
    require_within(
        sum(len(log.rows) for log in logs), MAX_ROWS, "rows", name, "Split the study up."
    )
    rows = pd.concat([log.rows.drop(columns=_CATEGORIES) for log in logs], ignore_index=True)
    for key in _CATEGORIES:
        rows[key] = _sorted_union([log.rows[key] for log in logs], renamed if key == "id" else {})
    files = np.repeat(np.arange(len(logs)), [len(log.rows) for log in logs])
    numbers = rows.pop("row").to_numpy()

    def place(row: int) -> str:
        return logs[files[row]].place(numbers[row])

    likely = _likely_years(rows, place, options, found)
    slot, good = schedule.slots(rows, place, found), rows["good"].to_numpy()
    rows["slot"] = slot
    number, in_season = slot // 2, slot % 2 == 0
    kept, off = good & likely & in_season, good & likely & ~in_season
    if not kept.any():
        found.faults = found.faults or [_nothing_left(name, off.sum(), found)]
        found.raise_faults()
    occasions = range(number[kept].min(), number[kept].max() + 1)
    labels = schedule.labels(occasions).tolist()
    where = f"{name}, {labels[0]} to {labels[-1]}"
    remedy = "Choose longer --occasions." if schedule.periods else "Correct the mistyped years."
    require_within(len(labels), MAX_OCCASIONS, "occasions", where, remedy)
    ids, animal = _animals(rows["id"], kept)
    require_study(len(ids), len(labels), name)
    detections = np.zeros((len(ids), len(occasions)), bool)
    detections[animal[kept], number[kept] - occasions[0]] = True
    distinct = int(detections.sum())
    found.rows.update(kept=distinct, repeat=int(kept.sum()) - distinct)
    found.rows.update(out_of_season=int(off.sum()))
    if strangers := rows["id"][off & (animal < 0)].nunique():
        found.notes.append(f"Left out {counted(strangers, 'animal')} seen only out of season.")
    if outside := schedule.labels(np.setdiff1d(schedule.occasion, occasions)).tolist():
        found.notes.append(f"Left out {some(outside)}: no usable identification in season.")

    known = np.flatnonzero((kept | off) & (animal >= 0))
    earliest = rows["earliest"].to_numpy("datetime64[D]")
    by_time = known[np.lexsort((slot[known], earliest[known]))]
    last_row = np.zeros(len(ids), np.int64)
    np.maximum.at(last_row, animal[by_time], np.arange(len(by_time)))
    last_row = by_time[last_row]
    removed = _removed(rows, animal, last_row, place, found)
    alive_until = np.minimum(number[last_row] - occasions[0], len(occasions) - 1)
    if (late := removed & (alive_until > last_true(detections))).any():
        found.note(
            "removed_out_of_season",
            f"{some(quoted(ids[i]) for i in np.flatnonzero(late))}: removed out of season, and "
            "counted as removed at the last identification in season.",
        )
    days = rows["date"].to_numpy("datetime64[D]")
    draft = Draft(
        name=name,
        detections=detections,
        ids=ids,
        labels=labels,
        years=None if schedule.periods else list(occasions),
        surveyed=np.isin(occasions, schedule.occasion),
        alive_until=np.where(removed, last_true(detections), alive_until),
        dead_by=np.full(len(ids), -1),
        removed=removed,
        place=lambda i: place(last_row[i]),
        last_day=earliest[last_row],
        groups=_groups(rows["group"], animal, ids, place, options, found),
        rows=logs[0].table_rows,
        renamed=renamed,
        simulated=any(log.simulated for log in logs),
        sightings=_sightings(rows[kept | off], schedule, found),
        surveys=schedule.surveys(animal[kept], days[kept], occasions, found),
    )
    poor = np.flatnonzero(~good & likely & in_season & (animal >= 0))
    t = number[poor] - occasions[0]
    missed = (t < 0) | (t >= len(occasions)) | ~detections[animal[poor], t.clip(0, len(labels) - 1)]
    draft.photographed_otherwise = np.isin(np.arange(len(ids)), animal[poor[missed]])
    draft.traits = by_animal([log.facts for log in logs], ids, found, renamed)
    if logs[0].grades is not None:
        draft.grades = pd.concat([log.grades for log in logs]).replace({"id": renamed})
    if options.site_column:
        seen = rows[["site"]].assign(animal=animal, occasion=number - occasions[0], day=earliest)
        draft.visits = _visits(seen[kept], schedule, occasions, name, found)
    if periods := schedule.periods:
        draft.periods = periods.take(np.isin(np.arange(len(periods.labels)), occasions))
        draft.decimal_years = schedule.mean_dates(occasions)
        draft.intervals = np.diff(draft.decimal_years).tolist()
    return draft


def distinctiveness(grades: pd.DataFrame) -> dict[str, Any]:
    """How many animals cross the threshold, and the marked share with its standard error.

    The share is a ratio of sums over encounters, which are the independent samples.
    """
    sides = grades.groupby("id")["marked"].nunique().drop("", errors="ignore")
    result: dict[str, Any] = {"crossed_threshold": int((sides > 1).sum())}
    encounters = grades.groupby(["earliest", "encounter"], observed=True)["marked"]
    marked, sizes = encounters.sum().to_numpy(), encounters.size().to_numpy()
    if len(sizes) >= _FEWEST_ENCOUNTERS and marked.sum() < sizes.sum():
        share = marked.sum() / sizes.sum()
        error = np.std(marked - share * sizes, ddof=1) * np.sqrt(len(sizes)) / sizes.sum()
        result["marked_share"] = float(share), float(error)
    return result


def _visits(
    seen: pd.DataFrame, schedule: Schedule, occasions: range, name: str, found: Findings
) -> Visits:
    names, index = site_codes(seen["site"].unique(), name)
    folded = {spelling.casefold(): k for spelling, k in index.items()}
    listed = set(schedule.rows["site"].unique()) - {""}
    index = {site: folded[site.casefold()] for site in listed if site.casefold() in folded}
    if empty := sorted(listed - set(index)):
        text = f"Left out the site {some(map(quoted, empty))}, where no animal was identified."
        found.note("empty_sites", text, "If it is another name for a site, spell them alike.")
    effort, by_day = schedule.by_site(index, occasions)
    column = next((used["site"] for used in found.columns.values() if "site" in used), "history")
    seen = seen.assign(site=seen["site"].astype(str).map(index))
    return Visits(column, names, seen, effort, by_day and not found.ambiguous_dates)


def _sorted_union(columns: list[pd.Series], renamed: dict[str, str]) -> pd.Categorical:
    """Categorical columns end to end, with the categories in order."""
    values = [column.cat.categories.to_numpy(object) for column in columns]
    merged, categories = pd.factorize(
        np.array([renamed.get(v, v) for part in values for v in part], object)
    )
    order = np.array(sorted(range(len(categories)), key=categories.tolist().__getitem__), int)
    parts = np.split(order.argsort()[merged], np.cumsum([len(part) for part in values]))
    codes = [parts[k][column.cat.codes] for k, column in enumerate(columns)]
    return pd.Categorical.from_codes(np.concatenate(codes), pd.Index(categories[order], dtype=str))


def _nothing_left(name: str, out_of_season: int, found: Findings) -> str:
    reasons = [f"{why}: {n:,}" for fate in found.reasons.values() for why, n in fate.items()]
    reasons += [f"out of season: {out_of_season:,}"] * bool(out_of_season)
    detail = f" ({some(reasons)})" if reasons else ""
    return f"{name} has no usable sighting{detail}. Check the IDs, dates, season and filters."


def _likely_years(
    rows: pd.DataFrame, place: Place, options: Options, found: Findings
) -> NDArray[np.bool_]:
    """Refuse the rows that lie decades from the bulk of the study, unless the gap is declared."""
    year = rows["slot"].to_numpy() // 2
    likely = np.ones(len(year), bool)
    if not len(year) or options.intervals:
        return likely

    def describe(before: int, after: int, i: int) -> str:
        return (
            f"{place(i)}: the year {year[i]} of {quoted(rows['id'][i])} is cut off from the rest "
            f"of the study by {after - before} years. Correct the date or, if it is right, give "
            f"--unsurveyed {before + 1}:{after - 1}."
        )

    middle = np.quantile(year, 0.5, method="lower")
    for before, after in pairwise(np.unique(year)):
        if after - before > _UNLIKELY_GAP and str(before + 1) not in options.unsurveyed:
            stray = likely & (year >= after if middle <= before else year <= before)
            likely &= ~stray
            fact = "sighting" * bool(stray.mean() < 0.2)
            found.conflict_each(stray, partial(describe, before, after), fact)
    found.leave_out("dropped", SET_ASIDE, (rows["good"] & ~likely).sum())
    return likely


def _animals(cells: pd.Series, kept: NDArray[np.bool_]) -> tuple[list[str], NDArray[np.int64]]:
    """The sorted IDs of animals seen in season, and each row's index among them, or -1."""
    codes = cells.cat.codes.to_numpy()
    used = np.flatnonzero(np.bincount(codes[kept]))
    ids = cells.cat.categories[used]
    if ids.str.isdecimal().all():
        used = used[np.argsort(ids.str.len(), kind="stable")]
    index = np.full(len(cells.cat.categories), -1)
    index[used] = np.arange(len(used))
    return cells.cat.categories[used].tolist(), index[codes]


def _removed(
    rows: pd.DataFrame,
    animal: NDArray[np.int64],
    last_row: NDArray[np.int64],
    place: Place,
    found: Findings,
) -> NDArray[np.bool_]:
    marked = np.flatnonzero(rows["removed"].to_numpy() & (animal >= 0))
    final = last_row[animal[marked]]
    day, slot = rows["date"].to_numpy(), rows["slot"].to_numpy()
    later = slot[final] > slot[marked]
    if not found.ambiguous_dates:
        later |= day[final] > day[marked]
    found.conflict_each(
        marked[later],
        lambda i: (
            f"{place(last_row[animal[i]])}: {quoted(rows['id'][i])} is seen after its removal "
            f"({place(i)}). Correct the ID or a date, or mark only its last sighting as removed."
        ),
        "removal",
    )
    return np.isin(np.arange(len(last_row)), animal[marked[~later]])


def _groups(
    cells: pd.Series,
    animal: NDArray[np.int64],
    ids: list[str],
    place: Place,
    options: Options,
    found: Findings,
) -> list[str] | None:
    """Each animal's group, from whichever of its rows give one."""
    spelling = group_names(cells.cat.categories)
    if set(spelling.values()) <= {UNKNOWN_GROUP}:
        return None
    pairs = pd.DataFrame({"animal": animal, "group": cells})[animal >= 0].drop_duplicates()
    pairs["group"] = pairs["group"].astype(str).map(spelling)
    pairs = pairs[pairs["group"] != UNKNOWN_GROUP].drop_duplicates()
    if pairs.empty:
        return None
    groups = np.full(len(ids), UNKNOWN_GROUP, dtype=object)
    groups[pairs["animal"]] = pairs["group"]
    clashes = pairs[pairs.duplicated("animal")]
    groups[clashes["animal"]] = UNKNOWN_GROUP
    if options.groups:
        found.conflict_each(
            clashes.index.to_numpy(),
            lambda i: (
                f"{place(i)}: {quoted(ids[animal[i]])} is in the group {quoted(cells[i])} here, "
                "and in another above. Give each animal one group."
            ),
            "group",
        )
    elif len(clashes):
        first = clashes.drop_duplicates("animal")["animal"]
        found.contradiction(
            "sex_differs",
            f"The sex of {some(quoted(ids[i]) for i in first)} differs between rows, and is read "
            f"as unknown ({'; '.join(map(place, first.index[:8]))}).",
        )
    return groups.tolist()


def _sightings(rows: pd.DataFrame, schedule: Schedule, found: Findings) -> pd.DataFrame:
    order = ["slot", "date", "encounter", "id", "latitude", "longitude"]
    keys = [(rows[k].cat.codes if k in _CATEGORIES else rows[k]).to_numpy() for k in order]
    # As integers, missing dates and positions compare equal.
    bits = [key.view(f"i{key.dtype.itemsize}") for key in keys]
    distinct = combined(bits)[1]
    distinct = distinct[np.lexsort([key[distinct] for key in reversed(bits)])]
    rows = rows[order].iloc[distinct].reset_index(drop=True)
    position = rows[["latitude", "longitude"]].to_numpy(copy=True)
    if not np.isnan(position).all(axis=0).any():
        middle = np.nanmedian(position, axis=0)
        mirrored = (np.abs(position + middle) < 3) & (np.abs(middle) > 10) & (np.abs(middle) < 170)
        if mirrored.any():
            position[mirrored.any(axis=1)] = np.nan
            found.notes.append(
                f"Left out the position of {counted(mirrored.any(axis=1).sum(), 'sighting')}: a "
                "sign or hemisphere seems to be missing."
            )
    position[np.isnan(position).any(axis=1)] = np.nan
    ids, encounter = (
        pd.Series(rows[key].cat.categories.take(rows[key].cat.codes.to_numpy()))
        for key in ("id", "encounter")
    )
    return pd.DataFrame(
        {
            "id": ids,
            "date": rows["date"].astype("datetime64[s]"),
            "occasion": schedule.labels(rows["slot"].to_numpy() // 2),
            "in_season": rows["slot"] % 2 == 0,
            "encounter": encounter.mask(encounter == ""),
            "latitude": position[:, 0],
            "longitude": position[:, 1],
        }
    )
