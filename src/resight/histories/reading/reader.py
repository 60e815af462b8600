"""``read``: from files as they are kept to Histories."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from resight._core.concerns import announce
from resight._core.errors import InputError
from resight._tables.findings import FATES, Findings
from resight._tables.table import Source
from resight.histories.core import Histories
from resight.histories.editing import edited
from resight.histories.provenance import Provenance
from resight.histories.reading.animals import add_animals
from resight.histories.reading.belief import question_ids, require_estimable
from resight.histories.reading.columns.deaths import read_deaths
from resight.histories.reading.columns.effort import read_ranges, read_survey_days
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options
from resight.histories.reading.design import apply_design
from resight.histories.reading.layouts.log import Log
from resight.histories.reading.layouts.schedule import Schedule
from resight.histories.reading.layouts.tally import tally
from resight.histories.reading.sources import read_sources, side_table
from resight.histories.validation import with_biographies


def read(
    source: Source | Sequence[Source],
    *,
    id_column: str | Sequence[str] | None = None,
    date_column: str | Sequence[str] | None = None,
    date_format: str | None = None,
    season: str | None = None,
    use_out_of_season: bool = False,
    min_quality: float | str | None = None,
    quality_scale: str | Sequence[str | int] | None = None,
    quality_column: str | Sequence[str] | None = None,
    min_distinctiveness: float | str | None = None,
    distinctiveness_scale: str | Sequence[str | int] | None = None,
    distinctiveness_column: str | Sequence[str] | None = None,
    encounter_column: str | Sequence[str] | None = None,
    drop_ids: str | Iterable[str] | None = None,
    groups: str | int | Sequence[str] | None = None,
    deaths: Source | None = None,
    animals: Source | None = None,
    occasions: Source | None = None,
    survey_days: Source | Iterable[str | datetime.date] | None = None,
    pool: str | Sequence[int] | None = None,
    intervals: str | Sequence[float] | None = None,
    unsurveyed: str | int | Iterable[int | str] | None = None,
    first_year: int | str | None = None,
    occasion_columns: str | Sequence[str] | None = None,
    counts: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    where: str | Iterable[str] | Mapping[str, Any] | None = None,
    id_separator: str | None = None,
) -> Histories:
    """Read sighting logs or capture histories.

    The layout and the columns are found from the content: a log of identifications, a table of 0
    and 1 either way round, a column of history strings, or a file for MARK or E-SURGE. Any list
    can be given as text with commas, as on the command line.

    Parameters
    ----------
    source
        A text file, a workbook, a data frame or an array; or several, if all are logs.
        ``"azores-fkw"`` names a real log of false killer whales that ships with the package.
    id_column, date_column, quality_column, distinctiveness_column, encounter_column
        Columns whose names are not the usual ones. Give several names if files differ, and three
        date columns as year, month, day. ``id_column="none"`` says that a table has no IDs, and
        ``"A+B"`` that both columns name animals.
    date_format
        ``"day-first"``, ``"month-first"``, ``"year-first"``, or a pattern such as ``"%d/%m/%y"``.
        ``"swap-converted"`` or ``"keep-converted"`` for dates that a spreadsheet half converted.
    season
        ``"MM-DD:MM-DD"``. A season across New Year is labelled by the year in which it ends.
    use_out_of_season
        Let models use sightings out of season as proof of life. This biases survival upwards.
    min_quality, min_distinctiveness
        The worst grade to keep.
    quality_scale, distinctiveness_scale
        ``"high-best"`` (the default), ``"low-best"``, or the grades from worst to best.
    drop_ids
        IDs that are not animals, beyond ``NA``, ``UNKNOWN`` and the like.
    groups
        The column of known groups (by default, sex), or ``"none"``. For ``.inp``, the number or
        the names of the groups.
    deaths
        A table of IDs and dates or years. A death within a season takes effect from the next.
    animals
        A table of IDs with any of sex, birth, death, mother and first calving. A wide table's own
        columns of these are read too, unless this is ``"none"``.
    occasions
        What an occasion of a log is: ``"year"`` (the default), ``"season"`` (three months, from
        December, March, June and September), ``"month"``, ``"survey"`` (a day), or a table of date
        ranges with ``start``, ``end`` and perhaps ``name``. Intervals follow from the dates.
    survey_days
        A table or a list of days with a survey. It need only hold those on which nothing was seen.
    pool
        How many consecutive columns go into each occasion. They are kept as its surveys.
    intervals
        Years from each occasion to the next, after pooling; or, as in MARK, from each column to
        the next, with 0 within an occasion.
    unsurveyed
        Occasions without a survey, or ranges such as ``"2003:2005"``.
    first_year
        The year of the first occasion, for data that give none.
    occasion_columns
        The occasions of a wide table, as names or ``"FIRST:LAST"``.
    counts
        The cells of a wide table count sightings, so anything above 0 means seen.
    sheet
        The sheet of a workbook, by name or by number from 1.
    encoding
        The encoding of text files that are neither Unicode nor Windows-1252.
    where
        Keep only some rows: ``"side=Left"``, a list of such, or ``{"side": ["Left", "Both"]}``.
        A row needs one of the values given for each column.
    id_separator
        What stands between the IDs in a cell of a log, such as ``"/"`` or ``"space"``; or
        ``"none"`` if each cell is one animal.

    Raises
    ------
    InputError
        Listing every contradiction, or naming the option that settles an ambiguity.

    Warns
    -----
    DataWarning
        For each of ``Histories.concerns`` that is more than a note.
    """
    options = Options.parse({key: value for key, value in locals().items() if key != "source"})
    found = Findings()
    with found.collecting():
        layout, content = read_sources(_listed(source), sheet, options, found)
        if isinstance(content, Draft):
            draft, recorded = content, []
        else:
            draft = tally(
                content, _schedule(content, occasions, survey_days, options, found), options, found
            )
            recorded = [death for log in content for death in log.deaths]
        apply_design(draft, options, found)
        if deaths is not None:
            recorded += read_deaths(side_table(deaths, options, found), draft.ids, options, found)
        unwanted = options.given.get("animals") == "none"
        table = None if animals is None or unwanted else side_table(animals, options, found)
        add_animals(draft, table, recorded, options, found)
        require_estimable(draft, found)
        if layout != "inp" and any("id" in used for used in found.columns.values()):
            question_ids(draft, options, found, from_log=layout == "log")
    found.raise_faults()
    histories = _finish(layout, draft, options, found)
    announce(histories.concerns)
    return histories


def _listed(source: Source | Sequence[Source]) -> list[Source]:
    kinds = (str, os.PathLike, pd.DataFrame, np.ndarray)
    if isinstance(source, pd.Series):
        return [source.to_frame()]
    if isinstance(source, kinds):
        return [source]
    sources = list(source) if isinstance(source, Iterable) else []
    if not sources or not all(isinstance(item, kinds) for item in sources):
        raise InputError(
            "There is nothing to read. Give a path, a data frame, a NumPy array or a list of them."
        )
    return sources


def _schedule(
    logs: list[Log], occasions: Any, survey_days: Any, options: Options, found: Findings
) -> Schedule:
    ranges, listed = None, np.array([], "datetime64[D]")
    if options.occasions != "year":
        options.refuse(("pool", "intervals", "first_year"), "occasions that follow from the dates")
    if options.occasions == "ranges":
        ranges = read_ranges(side_table(occasions, options, found), options, found)
    if survey_days is not None:
        if not isinstance(survey_days, str | os.PathLike | pd.DataFrame):
            days = survey_days if isinstance(survey_days, Iterable) else [survey_days]
            survey_days = pd.DataFrame({"date": list(days)})
        listed = read_survey_days(side_table(survey_days, options, found), options, found)
    return Schedule(np.concatenate([log.effort for log in logs]), listed, ranges, options, found)


def _finish(layout: str, draft: Draft, options: Options, found: Findings) -> Histories:
    histories = Histories.from_array(
        draft.detections,
        ids=draft.ids,
        labels=draft.labels,
        intervals=draft.intervals,
        surveyed=draft.surveyed,
        alive_until=draft.alive_until,
        dead_by=draft.dead_by,
        removed=draft.removed,
        groups=draft.groups,
        use_out_of_season="use_out_of_season" in options.given,
        simulated=draft.simulated,
        surveys=draft.surveys,
    )
    all_year = "season" not in options.given and options.occasions != "ranges"
    if histories.use_out_of_season and draft.sightings is not None and all_year:
        found.note("idle_option", "--use-out-of-season has no effect without --season.")
    provenance = Provenance(
        layout=layout,
        columns=found.columns or {draft.name: {}},
        ignored={name: titles for name, titles in found.ignored.items() if titles},
        checksums=found.checksums,
        options=options.given,
        rows={fate: found.rows[fate] for fate in FATES},
        reasons={fate: dict(reasons) for fate, reasons in found.reasons.items()},
        notes=tuple(dict.fromkeys(found.notes)),
        ambiguous_dates=found.ambiguous_dates,
    )
    histories = replace(
        histories,
        concerns=(*map(edited, draft.edits), *found.concerns),
        edits=draft.edits,
        sightings=draft.sightings,
        provenance=provenance,
        _stated_years=draft.decimal_years,
    )
    return with_biographies(histories, draft.biographies)
