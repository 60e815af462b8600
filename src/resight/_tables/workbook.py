"""Which sheets of a workbook hold the data, and their rows with merged cells filled in."""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

from resight._core.errors import InputError
from resight._tables.limits import MAX_BYTES, require_within
from resight._tables.sheets import Sheet, ods_sheets, xls_sheets, xlsx_sheets

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Workbook(NamedTuple):
    raw: bytes
    name: str
    checksum: str


def is_workbook(raw: bytes) -> bool:
    """Whether ``raw`` starts as an .xlsx, .xls or .ods file does."""
    return raw.startswith((_ZIP, _OLD_EXCEL))


@contextmanager
def opened(book: Workbook) -> Iterator[list[Sheet]]:
    """Yield the sheets. Damage that shows while they are read becomes an InputError."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield _sheets(book)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails anywhere in zip, XML or its library.
        raise InputError(
            f"{book.name} cannot be read as a workbook ({error}). Open it in a spreadsheet and "
            "save it as .xlsx or CSV, without a password."
        ) from error


def _sheets(book: Workbook) -> list[Sheet]:
    if book.raw.startswith(_OLD_EXCEL):
        return xls_sheets(book.raw)
    archive = zipfile.ZipFile(io.BytesIO(book.raw))
    size = sum(part.file_size for part in archive.infolist())
    require_within(size, MAX_BYTES, "bytes when unpacked", book.name, "Save the sheet as CSV.")
    if "content.xml" in archive.namelist():
        return ods_sheets(archive, book.name)
    return xlsx_sheets(book.raw)


def filled_rows(sheet: Sheet) -> Iterator[list[str]]:
    """The rows, with a cell that is merged downwards written in each row that it covers."""
    starts = defaultdict(list)
    for first, last, column in sheet.merges():
        starts[first].append((column, last))
    merged: dict[int, tuple[str, int]] = {}
    for number, row in enumerate(sheet.rows()):
        cells = list(row)
        merged = {k: (text, last) for k, (text, last) in merged.items() if number <= last}
        # A row that holds nothing else is only the lower part of a tall one.
        for k, (text, _) in merged.items() if any(cells) else ():
            cells += [""] * (k + 1 - len(cells))
            cells[k] = cells[k] or text
        merged |= {k: (cells[k], last) for k, last in starts.get(number, ()) if k < len(cells)}
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def year_in(title: str) -> str:
    """The one year, or season such as 2011-12, in the title of a sheet; empty if it has none."""
    years = re.findall(r"(?<!\d)(?:19|20)\d\d(?:[-_](?:\d{4}|\d\d))?(?!\d)", title)
    return years[0] if len(years) == 1 else ""


def likely_sheets(sheets: list[Sheet], is_header: Callable[[list[str]], bool]) -> list[Sheet]:
    """The sheets that have a header; failing that, those that hold anything."""
    tops = [(sheet, list(islice(filter(any, sheet.rows()), 50))) for sheet in sheets]
    headed = [
        sheet for sheet, top in tops if any(map(is_header, top)) or (top and year_in(sheet.title))
    ]
    if len([sheet for sheet in headed if year_in(sheet.title)]) < 2:
        headed = [sheet for sheet, top in tops if any(map(is_header, top))]
    return headed or [sheet for sheet, top in tops if top] or sheets[:1]


def named_sheet(sheets: list[Sheet], name: str, wanted: str) -> Sheet:
    """The sheet that the user gave, by title or by number from 1."""
    by_name = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if wanted.strip().casefold() not in by_name:
        titles = ", ".join(sheet.title for sheet in sheets)
        raise InputError(f"{name} has no sheet '{wanted}'. Give --sheet one of: {titles}.")
    return by_name[wanted.strip().casefold()]
