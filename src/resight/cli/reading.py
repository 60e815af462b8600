"""The data argument and the reading options of every command that takes sighting records."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

# Required as ``data: DataFiles``; optional as ``data: DataFiles = None``.
DataFiles = Annotated[
    list[Path] | None,
    typer.Argument(
        metavar="DATA",
        help="Sighting logs or capture histories: CSV, text, a workbook or MARK .inp. "
        "azores-fkw names a real log that ships with resight.",
        show_default=False,
    ),
]

_SCALE = "high-best (the default), low-best, or the grades from worst to best: poor,fair,good."

# Each keyword of resight.read, with its metavar (None for a flag) and its help.
_OPTIONS: dict[str, tuple[str | None, str]] = {
    "id_column": ("NAME", "Column that names the animal; 'none' if a table has none."),
    "id_separator": ("MARK", "What separates the IDs in a cell, such as / or space; or 'none'."),
    "id_changes": ("FILE", "Table of old and new IDs, or the log's column of former IDs."),
    "where": ("COLUMN=VALUE", "Keep only rows such as side=Left or 'year>=1996'. May be repeated."),
    "date_column": ("NAME", "Column of dates or years, or three columns as YEAR,MONTH,DAY."),
    "date_format": ("FORMAT", "day-first, month-first, or a pattern such as %d/%m/%y."),
    "season": ("MM-DD:MM-DD", "Sampling season. One across New Year takes the year it ends in."),
    "use_out_of_season": (None, "Let sightings out of season show that an animal was alive."),
    "min_quality": ("GRADE", "Worst photo quality to keep."),
    "quality_scale": ("SCALE", _SCALE),
    "quality_column": ("NAME", "Column of photo quality."),
    "min_distinctiveness": ("GRADE", "Least distinctiveness to keep."),
    "distinctiveness_scale": ("SCALE", _SCALE),
    "distinctiveness_column": ("NAME", "Column of distinctiveness."),
    "encounter_column": ("NAME", "Column that names the encounter."),
    "site_column": ("NAME", "Column of sites or observed states; 'history' for a table of codes."),
    "drop_ids": ("ID,ID", "IDs that are not animals, beyond NA, UNKNOWN and the like."),
    "groups": ("NAME", "Column of known groups, or 'none'. For .inp: their number or names."),
    "deaths": ("FILE", "Table of recorded deaths: an ID and a date or year."),
    "animals": ("FILE", "Table of IDs with any of sex, birth, death, mother and first_calving."),
    "drop_conflicts": (None, "Set aside facts that contradict others, and list them in a file."),
    "occasions": ("KIND", "year (the default), season, month, survey, or a file of date ranges."),
    "survey_days": ("FILE", "Table of survey dates, for the days on which nothing was seen."),
    "pool": ("5,5,10", "Columns in each occasion. They are kept as its surveys."),
    "intervals": ("1,1,2", "Years from each occasion to the next; or MARK's, with 0 within one."),
    "unsurveyed": ("2003,2004", "Occasions without a survey."),
    "first_year": ("YEAR", "Year of the first occasion, for files that do not give years."),
    "occasion_columns": ("FIRST:LAST", "The columns of a wide table that are occasions."),
    "counts": (None, "Cells of a wide table count sightings: anything above 0 means seen."),
    "unseen": ("CODE", "The code in a table for an animal that was not seen, if it is not 0."),
    "sheet": ("NAME", "Sheet of a workbook, by name or by number from 1."),
    "encoding": ("NAME", "Encoding of text files, such as cp1250, if it is not recognised."),
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the parameter ``reading`` of a command by the reading options.

    The command receives those that the user gave as ``reading``, for ``read(data, **reading)``.
    """

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name, None) for name in _OPTIONS}
        reading = {name: value for name, value in given.items() if value not in (None, False, [])}
        command(**arguments, reading=reading)

    signature = inspect.signature(command, eval_str=True)
    parameters = [value for name, value in signature.parameters.items() if name != "reading"]
    parameters += [_parameter(name, *description) for name, description in _OPTIONS.items()]
    vars(wrapper)["__signature__"] = signature.replace(parameters=parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def as_arguments(reading: dict[str, Any]) -> list[str]:
    """The reading options that a command received, as they are typed."""
    return [
        word
        for name, given in reading.items()
        for value in (given if isinstance(given, list) else [given])
        for word in (_flag(name), *([] if value is True else [value]))
    ]


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parameter(name: str, metavar: str | None, text: str) -> inspect.Parameter:
    option = typer.Option(_flag(name), metavar=metavar, help=text)
    kind = list[str] | None if name == "where" else str | None if metavar else bool
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None if metavar else False,
        annotation=Annotated[kind, option],
    )
