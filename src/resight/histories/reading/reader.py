"""``read``: from files as they are kept to Histories."""

import datetime
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from resight._core.bundled import EXAMPLES
from resight._core.concerns import announce
from resight._core.errors import InputError
from resight._core.files import PathLike, write_csv
from resight._core.formats import counted, quoted, some
from resight._tables import where
from resight._tables.core import Table
from resight._tables.findings import FATES, Findings
from resight._tables.meanings import without_total
from resight._tables.table import Source, open_file, read_table
from resight._tables.text import Text
from resight.histories.core import Histories
from resight.histories.editing import edited
from resight.histories.provenance import Provenance
from resight.histories.reading import identity, names
from resight.histories.reading.animals import add_animals
from resight.histories.reading.deaths import read_deaths
from resight.histories.reading.design import apply_design
from resight.histories.reading.draft import HISTORY_FIELDS, Draft
from resight.histories.reading.layout import history_columns, holds_sightings, upright
from resight.histories.reading.log import SET_ASIDE, Log, read_log
from resight.histories.reading.options import Options
from resight.histories.reading.plausibility import judge_histories, judge_ids
from resight.histories.reading.programs import is_esurge, is_inp, read_esurge, read_inp
from resight.histories.reading.schedule import Schedule, read_ranges, read_survey_days
from resight.histories.reading.sites import resolve_sites
from resight.histories.reading.tally import distinctiveness, tally
from resight.histories.reading.wide import NEED_DAYS, as_log, read_wide, survey_dates
from resight.histories.sites import Sites
from resight.histories.validation import with_biographies

_LOG_ONLY = ("date_column", "encounter_column", "id_separator", "id_changes")
_WIDE_ONLY = ("occasion_columns", "counts")
_NEEDS_COLUMNS = ("id_column", "drop_ids", "min_quality", "min_distinctiveness", "where")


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
    site_column: str | Sequence[str] | None = None,
    unseen: str | int | None = None,
    id_changes: Source | None = None,
    drop_conflicts: bool | PathLike = False,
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
        Keep only some rows: ``"side=Left"``, ``"date>=2013"``, a list of such, or
        ``{"side": ["Left", "Both"]}``. Values after ``=`` for one column are alternatives.
    id_separator
        What stands between the IDs in a cell of a log, such as ``"/"`` or ``"space"``; or
        ``"none"`` if each cell is one animal.
    site_column
        The column of each sighting's site or observed state; ``"history"`` for histories in codes.
    unseen
        The code in histories for an animal that was not seen, if it is not 0.
    id_changes
        A table of ``old`` and ``new`` IDs, or the column of a log that holds an animal's other ID.
    drop_conflicts
        Set aside the facts that contradict others, and list them in this file; if True, in one
        that is named after the data, in the working folder.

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
    found = Findings(dropping=bool(drop_conflicts))
    with found.collecting():
        layout, content = read_sources(_listed(source), sheet, options, found)
        if isinstance(content, Draft):
            draft, recorded = content, []
        else:
            schedule = _schedule(content, occasions, survey_days, options, found)
            renamed = _renamed(content, id_changes, options, found)
            draft = tally(content, schedule, renamed, options, found)
            recorded = [death for log in content for death in log.deaths]
        apply_design(draft, options, found)
        if deaths is not None:
            dead = side_table(deaths, "deaths", options, found)
            recorded += read_deaths(dead, [*draft.ids, *draft.renamed], options, found)
        unwanted = options.given.get("animals") == "none"
        table = (
            None if animals is None or unwanted else side_table(animals, "animals", options, found)
        )
        add_animals(draft, table, recorded, options, found)
        sites = resolve_sites(draft, found)
        if layout != "inp" and any("id" in used for used in found.columns.values()):
            judge_ids(draft, options, found, from_log=layout == "log")
        judge_histories(draft, options, found)
    found.raise_faults()
    if found.conflicts:
        _report_conflicts(drop_conflicts, found)
    histories = _finish(layout, draft, sites, options, found)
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
    effort = [log.effort for log in logs]
    if options.occasions != "year":
        options.refuse(("pool", "intervals", "first_year"), "occasions that follow from the dates")
    if options.occasions == "ranges":
        ranges = read_ranges(side_table(occasions, "occasions", options, found), options, found)
    if survey_days is not None:
        if not isinstance(survey_days, str | os.PathLike | pd.DataFrame):
            days = survey_days if isinstance(survey_days, Iterable) else [survey_days]
            survey_days = pd.DataFrame({"date": list(days)})
        effort.append(
            read_survey_days(side_table(survey_days, "days", options, found), options, found)
        )
        listed = np.unique(effort[-1]["earliest"].to_numpy("datetime64[D]"))
    return Schedule(pd.concat(effort), listed, ranges, options, found)


def _renamed(logs: list[Log], source: Any, options: Options, found: Findings) -> dict[str, str]:
    changes = {pair for log in logs for pair in log.changes}
    if source is not None and not options.former:
        changes = identity.id_changes(
            side_table(source, "ID changes", options, found), None, options, found
        )
    renamed = identity.latest_names(changes)
    joined = renamed.keys() & {name for log in logs if renamed for name in log.rows["id"].unique()}
    if source is not None and not joined:
        raise InputError(
            f"--id-changes is {quoted(options.given['id_changes'])}, which is no file or column "
            "that holds a former ID of this log. Check the name."
        )
    found.notes += [f"Joined {counted(len(joined), 'former ID')} to later ones."] * bool(joined)
    return renamed


def _report_conflicts(path: bool | PathLike, found: Findings) -> None:
    if not isinstance(path, str | os.PathLike):
        path = f"{Path(next(iter(found.checksums), 'data')).stem}_conflicts.csv"
    if Path(path).name in found.checksums:
        raise InputError(f"drop_conflicts would write over {Path(path).name}. Give another name.")
    rows = [(*text.split(": ", 1), fact) for text, fact in dict.fromkeys(found.conflicts)]
    write_csv(pd.DataFrame(rows, columns=["where", "problem", "set_aside"]), path)
    kinds = some(f"{fact} ({n:,})" for fact, n in Counter(row[2] for row in rows).items())
    many = found.reasons.get("dropped", Counter())[SET_ASIDE] > found.rows.total() / 10
    text = f"Set aside, as they conflict with other records or with the season: {kinds}."
    remedy = f"Send {Path(path).name}, which lists them, to the keeper of the catalogue."
    (found.moderate if many else found.note)("conflicts_set_aside", text, remedy)


def _finish(
    layout: str, draft: Draft, sites: Sites | None, options: Options, found: Findings
) -> Histories:
    titles = [used.get("group") or used.get("sex") for used in found.columns.values()]
    group_column = next(filter(None, titles), "group").split(":")[-1]
    histories = Histories.from_array(
        **{field: getattr(draft, field) for field in HISTORY_FIELDS},
        use_out_of_season="use_out_of_season" in options.given,
        group_column=group_column if "," not in group_column else "sex",
        sites=sites,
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
        **({} if draft.grades is None else distinctiveness(draft.grades)),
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


def read_sources(
    sources: Sequence[Source], sheet: str | int | None, options: Options, found: Findings
) -> tuple[str, Draft | list[Log]]:
    """The layout, with the histories that one source holds or the logs that several do."""
    opened: list[Table | Text] = []
    for number, source in enumerate(sources, 1):
        with found.collecting():
            data = _open(_example_or(source, found), sheet, options)
            if not isinstance(source, str | os.PathLike) and len(sources) > 1:
                data = replace(data, name=f"{data.name} {number}")
            opened.append(_registered(data, found))
    tables = [data for data in opened if isinstance(data, Table)]
    if tables and len(opened) == len(sources):
        where.require_known(tables, options.where)
    logs: list[Log] = []
    for data in opened:
        with found.collecting():
            if isinstance(data, Table):
                data.require_rows()
                if not len(data := _part(data, options, found)):
                    continue
            own = _options_for(data, tables, options) if isinstance(data, Table) else options
            layout, content = _read_one(data, own, found, alone=len(sources) == 1)
            if isinstance(content, Draft):
                return layout, content
            logs.append(content)
    if not logs:
        found.raise_faults()
        raise InputError("No row meets every --where at once. Leave one out.")
    _require_same_choice(tables, found)
    return layout, logs


def side_table(source: Source, what: str, options: Options, found: Findings) -> Table:
    """A table that an option names, less the rows that ``--where`` excludes if it can."""
    table = read_table(source, encoding=options.encoding, is_header=names.is_header)
    if not table.checksum:
        table = replace(table, name=f"{table.name} of {what}")
    if len(table := without_total(whole := _registered(table, found))) < len(whole):
        found.notes.append(f"{whole.place(-1)} holds the totals, and is left out.")
    wanted = [c for c in options.where if table.find(where.column_of(c))]
    keep = where.matching(table, wanted)
    if not keep.all():
        found.note(
            "side_table_filtered", f"{table.name}: --where leaves {keep.sum()} of {len(keep)} rows."
        )
    return table.take(keep)


def _example_or(source: Source, found: Findings) -> Source:
    """The file of the example that ``source`` names. A user's own file of that name comes first."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    if name not in EXAMPLES or Path(name).is_file():
        return source
    path, credit = EXAMPLES[name]
    found.notes.append(credit)
    return path


def _open(source: Source, sheet: str | int | None, options: Options) -> Table | Text:
    """A table, or the text of a file for MARK or E-SURGE."""
    content = (
        open_file(source, options.encoding) if isinstance(source, str | os.PathLike) else source
    )
    if isinstance(content, Text) and (is_esurge(content) or is_inp(content)):
        return content
    suits = partial(holds_sightings, options=options)
    return read_table(content, sheet=sheet, is_header=names.is_header, suits=suits)


def _registered[T: Table | Text](data: T, found: Findings) -> T:
    """Record a file's checksum, and number it if another file has the same name."""
    name, uses = data.name, 1
    while data.checksum and found.checksums.setdefault(name, data.checksum) != data.checksum:
        uses += 1
        name = f"{data.name} #{uses}"
    if isinstance(data, Table):
        found.notes += (text.replace(data.name, name, 1) for text in data.notes)
        for text in data.warnings:
            found.moderate("table_shape", text.replace(data.name, name, 1))
    return replace(data, name=name)


def _part(table: Table, options: Options, found: Findings) -> Table:
    wanted = [c for c in options.where if table.has(where.column_of(c))]
    if absent := [where.column_of(c) for c in options.where if c not in wanted]:
        found.moderate(
            "idle_option",
            f"{table.name} has no column {quoted(absent[0])}, so --where keeps its rows.",
        )
    if not wanted:
        return table
    keep = where.matching(table, wanted)
    columns = dict.fromkeys(table.named(where.column_of(c), "--where") for c in wanted)
    found.used(table, "filter", *columns)
    found.leave_out("filtered", f"not {', '.join(wanted)}", np.count_nonzero(~keep))
    return table.take(keep)


def _options_for(data: Table, tables: list[Table], options: Options) -> Options:
    """A column that is named for one of several files need not be in the others."""

    def has(table: Table, wanted: tuple[str, ...]) -> bool:
        return any(table.has(name.split("+")[0]) or table.has(name) for name in wanted)

    for key in ("id_column", "date_column"):
        wanted = getattr(options, key)
        if not has(data, wanted) and any(has(table, wanted) for table in tables):
            options = replace(options, **{key: ()})  # type: ignore[arg-type]
    return options


def _read_one(
    data: Table | Text, options: Options, found: Findings, *, alone: bool
) -> tuple[str, Draft | Log]:
    columns: list[int] = []
    if isinstance(data, Table):
        data = upright(data, options, found)
        if not (columns := history_columns(data, options, alone)):
            options.refuse((*_WIDE_ONLY, "unseen"), f"{data.name}, which is a sighting log")
            return "log", read_log(data, options, found, alone=alone)
    if not alone:
        raise InputError(
            f"{data.name} holds ready-made histories, and only sighting logs can be read "
            "together. Give it alone."
        )
    if options.site_column and not options.coded:
        raise InputError(
            f"{data.name} holds ready-made histories. If their cells are codes for sites, give "
            "--site-column history; a column with one value for each animal goes to --groups."
        )
    turned = isinstance(data, Table) and data.turned
    options.refuse(_LOG_ONLY[turned:], f"{data.name}, which holds ready-made histories")
    if isinstance(data, Table) and (days := survey_dates(data, columns, options, found)):
        draft = read_wide(data, columns, options, found, by_day=True)
        return "wide", as_log(draft, days, options, found)
    options.refuse(NEED_DAYS, f"{data.name}, which holds histories and no dates")
    if options.occasions != "year":
        raise InputError(
            f"{data.name} holds histories and no dates. In place of --occasions, say how "
            "its columns fall into occasions with --pool, and space them with --intervals."
        )
    if isinstance(data, Table):
        return "wide" if len(columns) > 1 else "ch", read_wide(data, columns, options, found)
    options.refuse(_NEEDS_COLUMNS + _WIDE_ONLY, f"{data.name}, a file for MARK or E-SURGE")
    if is_esurge(data):
        return "ch", read_esurge(data, options, found)
    return "inp", read_inp(data, options, found)


def _require_same_choice(tables: list[Table], found: Findings) -> None:
    """Files with the same headings keep their IDs in the same column."""
    first: dict[tuple[str, ...], tuple[str, str]] = {}
    for table in (t for t in tables if "id" in found.columns.get(t.name, ())):
        title = found.columns[table.name]["id"]
        name, other = first.setdefault(table.header, (table.name, title))
        if set(title.split(", ")).isdisjoint(other.split(", ")):
            raise InputError(
                f"The animal's ID seems to be under {quoted(other)} in {name}, but under "
                f"{quoted(title)} in {table.name}. Choose one with --id-column."
            )
