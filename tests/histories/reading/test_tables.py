"""Files as they are really saved give the same histories as clean ones."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from resight import InputError
from resight._tables import grid, text
from resight._tables.table import read_table
from tests.histories.helpers import EXPECTED, LOG, lines, log, quietly, strings, warned

CLEAN = log()
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("é".encode(), b"\xe9", 1),
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "semicolons": CLEAN.replace(",", ";"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "   "),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Dolphin survey, Abaco, 2004\nExported,2024-01-01\n\n" + CLEAN,
    "empty rows and columns": lines(",,,", ",id,,date", *(f",{a},,{b},\n,,," for a, b in LOG)),
    "stray spaces": lines(" ID , DATE ", *(f" {a}\xa0, {b} " for a, b in LOG)),
    "quoted": lines('"id","date","note"', *(f'"{a}","{b}","a, ""b""\nc"' for a, b in LOG)),
    "long cells": lines("id,date,note", *(f"{a},{b},{'é' * 33}" for a, b in LOG)),
    "row names from R": lines("id date", *(f"{k} {a} {b}" for k, (a, b) in enumerate(LOG))),
    "pasted together": lines("id,date", *LOG[:3], "id,date", *LOG[3:]),
    "no header": lines(*LOG),
    "excel text guard": lines("id,date", *(f'"=""{a}""",{b}' for a, b in LOG)),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_ways_of_saving(read, content):
    assert strings(read(content)) == EXPECTED


def test_other_code_pages_warn_and_can_be_named(read):
    content = CLEAN.replace("José", "Дима").encode("cp1251")
    assert warned(read(content), "guessed_encoding", "--encoding")
    assert "Дима" in read(content, encoding="cp1251").ids


def test_long_ids_are_not_cut(read):
    stem = "x" * 31 + "é"
    histories = read(lines("id,date", *((stem + a, b) for a, b in LOG)))
    assert histories.ids == tuple(stem + name for name in EXPECTED)


def test_rows_keep_their_numbers_across_chunks(read, monkeypatch):
    monkeypatch.setattr(grid, "_CHUNK_CELLS", 6)
    table = read_table(read.file("Title\n\nage;n\n1,5;007\n\n2;NA\n3\n"))
    assert table.rows.tolist() == [4, 6, 7]
    assert table.numbers(0).tolist() == [1.5, 2, 3]
    assert table.text(1).tolist() == ["007", "NA", ""]


def test_an_open_quote_cannot_swallow_rows(read):
    assert "row 3: a cell runs on" in read.error(lines("id,date", LOG[0], '"A,2001', *LOG))


def test_a_stray_separator_is_pointed_out(read):
    assert warned(read(log("A12,2002-05-05,extra")), "table_shape", "row 9")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b" \n,,\n", "is empty"),
        (b"id,date\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 255)), "not a text file"),
        (b"\xd0\xcf\x11\xe0 and more", "cannot be read as a workbook"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"a," * 6000, "above the limit of 5,000"),
    ],
)
def test_unusable_files(read, content, message):
    assert message in read.error(content)


def test_too_many_rows_are_refused_before_parsing(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_ROWS", 5)
    assert "7 rows, above the limit of 5" in read.error(CLEAN)


def test_missing_sources(tmp_path):
    for source in (tmp_path / "absent.csv", tmp_path, [], [[1, 0]], None):
        with pytest.raises(InputError, match=r"Cannot open|nothing to read"):
            quietly(source)


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Sightings")
    for row in [["Abaco"], [], ["ID", "Date"]]:
        sheet.append(row)
    for name, day in LOG:
        sheet.append([7 if name == "007" else name, datetime.date.fromisoformat(day)])
        sheet.cell(sheet.max_row, 1).number_format = "000"
    book.save(path)
    assert strings(quietly(path)) == EXPECTED

    book.copy_worksheet(sheet).append(["A12", "soon"])
    book.save(path)
    assert strings(quietly(path, sheet="sightings")) == EXPECTED
    for wanted, message in [(None, "--sheet"), ("x", "no sheet 'x'"), (3, "row 11: 'soon'")]:
        with pytest.raises(InputError, match=message):
            quietly(path, sheet=wanted)


def test_frames_and_arrays():
    frame = pd.DataFrame(LOG, columns=["id", "date"]).astype({"date": "datetime64[s]"})
    assert strings(quietly(frame)) == strings(quietly(frame.set_index("id"))) == EXPECTED
    wide = pd.crosstab(frame["id"], frame["date"].dt.year) > 0
    assert strings(quietly(wide)) == EXPECTED
    array = np.array([[1, 0, 1], [0, 1, 1]])
    for source in (
        array,
        array * 1.0,
        array > 0,
        np.array(["101", "011"]),
        pd.Series(["101", "011"]),
    ):
        assert strings(quietly(source)) == {"1": "101", "2": "011"}
