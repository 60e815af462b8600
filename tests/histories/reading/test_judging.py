"""Columns and layouts are told by their contents, and a second reading is put to the user."""

import hashlib
import itertools
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import resight as rs
from resight._tables import limits, text
from resight._tables.table import read_table
from resight.histories.storage import to_dataset
from tests.histories.helpers import (
    EXPECTED,
    LOG,
    assert_same,
    assert_same_surveys,
    lines,
    log,
    quietly,
    stored,
    strings,
    warned,
)

FIRST = dict(reversed(LOG))


def dated(*cells):
    return lines("date;id", *(f"{2001 + t % 3}-06-0{t + 1};{cell}" for t, cell in enumerate(cells)))


@pytest.mark.parametrize(
    "ids",
    [
        ("Big Notch", "Notch", "Big Tip"),
        ("SW 12", "SW 13", "SW 14"),
        ("P1 A3", "P1 A4", "P2 A3"),
        ("2001 01", "2001 02", "2002 01"),
        ("Smith, J", "Jones, K", "Smith, L"),
        ("1,001", "1,002", "1,003"),
        ("Salt & Pepper", "Hook", "Tip"),
    ],
)
def test_an_id_of_several_words_is_one_animal(read, ids):
    assert set(read(dated(*ids, *ids[1:], ids[0])).ids) == set(ids)


def test_names_that_share_words_are_not_lists(read):
    ids = ["Saw", "Tip", "Hook", "Big Saw", "Big Tip", "Big Hook"]
    assert set(read(dated(*ids, *ids[1:3])).ids) == set(ids)


def test_ids_made_of_others_are_put_to_the_user(read):
    content = dated("A1/A2", "A1", "A2/A3", "A3", "A2", "A1/A3")
    assert "--id-separator '/'" in read.error(content)
    assert strings(read(content, id_separator="/")) == {"A1": "111", "A2": "111", "A3": "101"}


def test_ids_that_spill_into_unnamed_columns(read):
    content = lines("date,id", "2001-06-01,A,B", "2002-06-01,B", "2003-06-01,C,A,B", "2003-07-01,A")
    assert strings(read(content)) == {"A": "101", "B": "111", "C": "001"}


def test_a_second_catalogue_is_not_more_animals(read):
    other = {"007": "Z1", "A12": "Z2", "José": ""}
    assert strings(read(lines("ID,date,ID2", *((a, b, other[a]) for a, b in LOG)))) == EXPECTED


def test_dates_side_by_side(read):
    content = lines("id,date1,date2", "A,2001-05-13,2002-05-14", "B,2003-05-13,")
    assert strings(read(content)) == {"A": "110", "B": "001"}


def test_a_date_that_never_changes_for_an_animal_is_not_the_sighting(read):
    rows = [(name, FIRST[name], day) for name, day in LOG]
    histories = read(lines("id,Marking date,Resight date", *rows))
    assert strings(histories) == EXPECTED
    assert histories.provenance.ignored == {"data.csv": ["Marking date"]}
    plain = lines("id,Date,Resight date", *rows)
    assert "'Date' or 'Resight date'" in read.error(plain)
    assert strings(read(plain, date_column="Resight date")) == EXPECTED


def test_years_or_ids_down_the_side(read):
    content = lines("ID,A,B,C", "2001,1,1,0", "2002,1,0,1", "2003,0,0,1")
    assert "--id-column 1 for IDs, or --date-column 1 for years" in read.error(content)
    assert read(content, id_column="1").ids == ("2001", "2002", "2003")
    assert strings(read(content, date_column="1")) == {"A": "110", "B": "100", "C": "011"}


def test_a_log_with_many_flags_is_not_turned_unasked(read):
    rows = [(day, name, str(k % 2), "1", "0") for k, (name, day) in enumerate([*LOG, LOG[0]])]
    content = lines("date,Zzz,feeding,social,travel", *rows)
    assert "--id-column 2 for a log, or --date-column 1" in read.error(content)
    assert strings(read(content, id_column="2")) == EXPECTED


@pytest.mark.parametrize("header", ["whale,occ1,occ2,occ3", ",2011,2012,2013"])
def test_ids_that_look_like_years_stay_ids(read, header):
    rows = ["2001,1,0,1", "2002,0,1,1", "2003,1,1,0"]
    assert read(lines(header, *rows)).ids == ("2001", "2002", "2003")
    assert read(lines("1901,2001-05-13", "1901,2002-05-13", "1902,2003-05-13")).seen.sum() == 3


def test_the_years_of_a_turned_table_may_come_last(read):
    content = lines("A,B,", "1,0,2001", "1,1,2002", "0,1,2003")
    assert strings(read(content)) == {"A": "110", "B": "011"}


def test_a_turned_table_names_its_cells_as_the_file_has_them(read):
    message = read.error(lines("year,A,B,C", "2001,1,1,0", "2002,1,0,1", "2003,0,7,1"))
    assert "column 3: '7' under '2003' is not 0 or 1 for 'B'" in message
    undated = lines("year,A,B,C", "2001,1,1,0", "NA,1,0,1", "2003,0,1,1")
    assert "row 3: 'NA' is not a year or a date" in read.error(undated)


def test_crosses_beside_ticks_are_misses(read):
    content = lines("id,2001,2002,2003", "a,\u2713,x,\u2713", "b,x,\u2713,\u2713")
    assert strings(read(content)) == {"a": "101", "b": "011"}


def test_failed_formulas_are_not_misses(read):
    message = read.error(lines("id,2001,2002,2003", "a,1,#REF!,1", "b,,1,1"))
    assert "row 2: '#REF!' under '2002' is not 0 or 1 for 'a'" in message


def test_where_against_pandas():
    rng = np.random.default_rng(0)
    choices = {"id": list("abcdef"), "year": range(2001, 2006), "site": list("NSE"), "q": [1, 2]}
    frame = pd.DataFrame({key: rng.choice(values, 300) for key, values in choices.items()})
    part = frame[frame["site"].isin(["N", "S"]) & (frame["q"] == 2)]
    for where in ({"Site": ["n", "S"], "q": 2}, ["site=N", "site=S", "q=2"], "site=N,S,q=2"):
        histories = quietly(frame, where=where)
        assert_same(histories, quietly(part))
        assert histories.provenance.rows["filtered"] == len(frame) - len(part)
    for where, words in [("site=W", "'E', 'N', 'S'"), ("bay=N", "no columns"), ("q", "side=Left")]:
        with pytest.raises(rs.InputError, match=words):
            quietly(frame, where=where)


def test_where_also_parts_the_deaths(read):
    content = lines("id,date,species", *((*row, "Tt") for row in LOG))
    deaths = read.file("id,year,species\n007,2002,Sf\n", "deaths.csv")
    assert read(content, deaths=deaths).dead_by[0] == 2
    assert read(content, deaths=deaths, where="species=Tt").dead_by[0] == -1


def test_tables_beside_the_log_are_matched_by_their_ids(read):
    deaths = read.file("ID,Kennung,Gefunden,Zustand\n1,007,2002-09-01,tot\n", "deaths.csv")
    assert read(log(), deaths=deaths).dead_by.tolist() == [2, -1, -1]


def test_cells_are_named_by_animal_and_sex_comes_in_the_same_pass(read):
    rows = [(*row, sex) for row, sex in zip(LOG, "FMFFFFF", strict=True)]
    animals = read.file("id,sex,birth\nA12,M,1990\nJosé,F,87\n", "animals.csv")
    message = read.error(lines("id,date,sex", *rows, "B,2002-02-31,F"), animals=animals)
    assert "'2002-02-31' is not a possible date for 'B'" in message
    assert "'87' is not a possible date for 'José'" in message
    assert "The sex of '007' differs between rows" in message
    assert "the sex of 'A12' differs" in message


def test_what_is_saved_has_checksums_and_no_folders(read):
    deaths = read.file("id,year\nStranger,2002\n", "deaths.csv")
    (read.folder / "more").mkdir()
    logs = [read.file(log("NA,2002-01-01")), read.file(log(), "more/data.csv")]
    histories = quietly(logs, deaths=deaths)
    sums = [hashlib.sha256(path.read_bytes()).hexdigest() for path in (*logs, deaths)]
    names = ["data.csv", "data.csv #2", "deaths.csv"]
    assert histories.provenance.checksums == dict(zip(names, sums, strict=True))
    assert read.folder.name not in to_dataset(histories).attrs["record"]
    assert stored(histories, read.folder).provenance == histories.provenance


@pytest.mark.filterwarnings("ignore::resight.DataWarning")
def test_lines_for_mark_are_short_enough(tmp_path):
    days = np.datetime64("2001-01-01") + 7 * np.arange(200)
    names = ["A" * 150, "B" * 150, "C"]
    frame = pd.DataFrame(itertools.product(names, days), columns=["id", "date"]).iloc[::2]
    histories = rs.read(frame).edit(died=dict.fromkeys(names[:2], 2002))
    histories.to_inp(tmp_path / "long.inp", surveys=True)
    assert max(map(len, (tmp_path / "long.inp").read_text().splitlines())) <= 240
    back = rs.read(tmp_path / "long.inp")
    assert_same(back, histories)
    assert_same_surveys(back, histories)


def test_yearly_sheets_give_the_year_and_name_the_sheet(tmp_path):
    book, path = openpyxl.Workbook(write_only=True), tmp_path / "book.xlsx"
    sheets = {"2001": ["a", "b"], "Season 2002": ["a", "NA"], "2003": ["b"], "All": ["z"]}
    for title, ids in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["id", "note"], *([name, "x"] for name in ids)]:
            sheet.append(row)
    book.save(path)
    histories = quietly(path)
    assert strings(histories) == {"a": "110", "b": "101"}
    assert warned(histories, "placeholder_ids", "sheet 'Season 2002', row 3")
    assert warned(histories, "table_shape", "not 'All'")


def ods(path, rows):
    space = "urn:oasis:names:tc:opendocument:xmlns"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "content.xml",
            f'<d xmlns="{space}:table:1.0" xmlns:t="{space}:table:1.0" xmlns:o="{space}:office:1.0"'
            f' xmlns:x="{space}:text:1.0"><table t:name="s">{rows}</table></d>',
        )
    return path


def test_open_documents_with_merged_and_repeated_cells(tmp_path):
    rows = (
        "<table-row><table-cell><x:p>date</x:p></table-cell><table-cell><x:p>id</x:p></table-cell>"
        '<table-cell t:number-columns-repeated="16000"/></table-row>'
        '<table-row t:number-rows-repeated="2"><table-cell/></table-row>'
        '<table-row><table-cell t:number-rows-spanned="2" o:date-value="2001-05-03"><x:p>5/3/01'
        '</x:p></table-cell><table-cell o:value="7"><x:p>007</x:p></table-cell></table-row>'
        '<table-row><covered-table-cell/><table-cell o:value="1210"><x:p>1.210</x:p></table-cell>'
        '</table-row><table-row t:number-rows-repeated="1000000"><table-cell/></table-row>'
    )
    table = read_table(ods(tmp_path / "book.ods", rows))
    assert table.rows.tolist() == [4, 5]
    assert [table.text(k).tolist() for k in (0, 1)] == [["2001-05-03"] * 2, ["007", "1210"]]
    endless = '<table-row t:number-rows-repeated="99999999"><table-cell o:value="1"/></table-row>'
    with pytest.raises(rs.InputError, match="rows, above the limit"):
        read_table(ods(tmp_path / "book.ods", endless))


def test_too_many_cells_are_refused_before_the_file_is_loaded(read, monkeypatch):
    monkeypatch.setattr(text, "_LARGE_FILE", 0)
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    monkeypatch.setattr("pathlib.Path.read_bytes", None)
    assert "14 cells, above the limit of 10" in read.error(log())


@pytest.mark.parametrize(
    ("cells", "beside", "expected"),
    [
        (("950", "1,210"), "0.5", [950, 1210]),
        (("1 210", "1'480"), "1", [1210, 1480]),
        (("1.210,5", "1.480"), "1", [1210.5, 1480]),
        (("1,210,000", "1,480"), "1", [1_210_000, 1480]),
        (("0,950", "1,210"), "1", [0.95, 1.21]),
        (("1,210", "1,480"), "0,5", [1.21, 1.48]),
        (("1.210", "1.480"), "1", [1.21, 1.48]),
        (("950", "1.210"), "1", None),
        (("1,210", "1,480"), "1", None),
        (("1.210", "1.480"), "0,5", None),
    ],
)
def test_thousands_are_read_or_refused(read, cells, beside, expected):
    table = read_table(read.file(lines("effort;other", *(f"{cell};{beside}" for cell in cells))))
    if expected:
        assert table.quantities(0).tolist() == expected
    else:
        with pytest.raises(rs.InputError, match=r"Write 1210 or 1\.2100"):
            table.quantities(0)


def test_e_surge_with_a_column_for_each_occasion(read):
    content = lines("H:1 H:2 H:3 S: RC: $COV:sex", "1 0 1 2 0 F", "1 1 0 1 -1 M")
    histories = read(content, "data.txt")
    assert list(strings(histories).values()) == ["101", "101", "110"]
    assert histories.groups == ("F", "F", "M")
    assert histories.removed.tolist() == [False, False, True]
