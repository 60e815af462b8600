"""A table with a column for each day, read as the log that it amounts to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from resight._tables import spellings
from resight._tables.core import Table
from resight._tables.findings import Findings
from resight._tables.grid import Column
from resight.histories.arrays import last_true
from resight.histories.conventions import heading_date
from resight.histories.reading.columns.dates import Dates, read_dates
from resight.histories.reading.columns.timing import is_date
from resight.histories.reading.common.draft import Draft
from resight.histories.reading.common.options import Options
from resight.histories.reading.layouts.log import Log

NEED_DAYS = ("season", "survey_days")


def survey_dates(
    table: Table, columns: list[int], options: Options, found: Findings
) -> Dates | None:
    """The day of each column, if all have one and the occasions are to be made from them."""
    titles = [spellings.without_time(heading_date(table.header[k])) for k in columns]
    full = all(is_date(t) or (len(t) == 8 and spellings.plain_date(t)) for t in titles)
    spaced = options.pool or options.intervals or table.find("alive_until", "dead_by")
    if not full or len(columns) < 2 or spaced:
        return None
    headings = replace(
        table,
        header=("date",),
        columns=(Column.of_cells(titles),),
        rows=np.array(columns) + 1,
        turned=not table.turned,
        ids=None,
        sheets=None,
    )
    trial = Findings()
    dates = read_dates(headings, [0], options, trial)
    years = dates.earliest.astype("datetime64[Y]")
    asked = options.occasions != "year" or any(key in options.given for key in NEED_DAYS)
    # With a day in each year, or --occasions year, the columns are occasions or their surveys.
    if not asked and (len(set(years)) == len(years) or "occasions" in options.given):
        return None
    trial.raise_faults()
    found.notes += trial.notes
    found.concerns += trial.concerns
    found.ambiguous_dates |= trial.ambiguous_dates
    return dates


def as_log(draft: Draft, dates: Dates, options: Options, found: Findings) -> Log:
    """A row for each mark of a draft whose occasions are the days in ``dates``."""
    assert draft.rows is not None
    order = np.argsort(dates.earliest, kind="stable")
    seen = draft.detections[:, order]
    animal, place = np.nonzero(seen)
    column, slot = order[place], options.season.slot(dates.earliest)
    found.rows["kept"] = 0
    found.notes.append(f"{draft.name} has a column for each day. Each mark counts as a row.")
    rows = pd.DataFrame(
        {
            "id": pd.Categorical(np.array(draft.ids)[animal]),
            "row": animal,
            "slot": slot[column],
            "earliest": dates.earliest[column],
            "latest": dates.latest[column],
            "date": dates.day[column],
            "removed": draft.removed[animal] & (place == last_true(seen)[animal]),
            "good": True,
            "latitude": np.nan,
            "longitude": np.nan,
            "encounter": pd.Categorical([""] * len(animal)),
            "group": pd.Categorical(np.array(draft.groups or [""] * len(draft.ids))[animal]),
        }
    )
    effort = np.c_[dates.earliest, dates.latest][draft.surveyed & (slot % 2 == 0)]
    return Log(draft.name, rows, effort, [], draft.simulated, draft.rows[0].place, draft.rows)
