"""Invented files in the shapes of real ones, each of a kind that is easy to misread."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import xlrd

from resight import DataWarning, InputError, VitalRates
from resight._tables.table import read_table
from resight.demography import read_ages
from tests.histories.helpers import assert_same, quietly, strings, warned

CASES = Path(__file__).parent / "cases"
REFERENCE = {"A1": "111", "A2": "110", "A3": "111", "A4": "011"}


def case(name, **options):
    return quietly(CASES / name, **options)


def refusal(name, **options):
    with pytest.raises(InputError) as caught:
        case(name, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    "name",
    [
        *("reference.csv", "ids_in_one_cell.csv", "id_id2_id3.csv", "german_tag.csv"),
        *("id_is_sighting_number.csv", "dwc_archive.csv", "heading_codigo.csv", "dwc_absent.csv"),
        *("transposed.csv", "dates_merged.xlsx", "sheet_per_year.xlsx", "matrix_ticks.csv"),
        *("matrix_totals_row.csv", "matrix_by_date.csv", "matrix_serial_headings.csv"),
        *("dates_from_1904.xlsx", "wildbook_partial_dates.csv", "date_exif.csv"),
        "date_pm_spanish.csv",
    ],
)
def test_the_reference_study_in_other_shapes(name):
    histories = case(name)
    assert (strings(histories), histories.labels) == (REFERENCE, (2011, 2012, 2013))
    assert histories.warnings == ()


def test_old_and_open_workbooks():
    rows = list(xlrd.open_workbook(CASES / "log.xls").sheet_by_index(0).get_rows())[1:]
    truth = {(name.value, xlrd.xldate_as_tuple(day.value, 0)[0]) for name, day in rows}
    old = case("log.xls")
    assert {(old.ids[i], old.labels[t]) for i, t in np.argwhere(old.detections)} == truth
    assert_same(case("log.ods"), old)
    merged = case("merged_1904.xls")
    assert strings(merged) == {"007": "110", "012": "101"}
    assert warned(merged, "failed_formula", "'#DIV/0!'", "row 6")


def test_days_are_counted_from_1904():
    assert case("dates_from_1904.xlsx").sightings.equals(case("reference.csv").sightings)


def test_spaces_between_ids():
    assert case("ids_with_spaces.csv").seen.tolist() == [2, 2, 3]
    assert "K1 K2" in case("ids_with_spaces.csv", id_separator="none").ids


def test_recaptures_with_the_date_of_banding():
    both = [CASES / "banded.csv", CASES / "recaptured.csv"]
    with pytest.raises(InputError, match=r"'Original Date' or 'Recapture Year'.*--date-column"):
        quietly(both)
    assert quietly(both, date_column="Recapture Year").seen.sum() == 8


def test_twin_headings(read):
    assert case("twin_headers.csv").ids == ("A", "B")
    differing = (CASES / "twin_headers.csv").read_text().replace("B,,B", "B,,C")
    assert "'ID #' (column 2) or 'ID #' (column 4)" in read.error(differing)
    assert read(differing, id_column="4").ids == ("A", "C")


def test_a_living_animal_is_no_death():
    histories = case("reference.csv", deaths=CASES / "deaths_status_alive.csv")
    assert (histories.dead_by == -1).all()
    assert warned(histories, "living_not_deaths", "'alive' for 'A2'")


@pytest.mark.parametrize(
    ("name", "code", "advice", "expected"),
    [
        ("two_species.csv", "several_species", "species=Tt", {"1": "111", "2": "110"}),
        ("sides.csv", "both_sides", "side=Left", {"1": "110", "3": "001"}),
    ],
)
def test_mixtures_warn_and_the_advice_parts_them(name, code, advice, expected):
    (warning,) = (concern.remedy for concern in case(name).concerns if concern.code == code)
    assert shlex.split(warning.partition("--where")[2].rstrip(".")) == [advice]
    part = case(name, where=advice)
    assert (strings(part), part.warnings) == (expected, ())
    assert part.provenance.options == {"where": [advice]}


def test_doubtful_ids():
    assert strings(case("unknown_id.csv")) == {"MR-001": "101", "MR-002": "010"}
    calves = case("uncertain_calves.csv")
    assert set(calves.ids) == {*REFERENCE, "A2 (?)", "A1/A2", "calf of A1"}
    assert warned(calves, "odd_ids", "'A2 (?)'", "'A1/A2'", "'calf of A1'")
    assert warned(calves, "placeholder_ids", "'sin ID'")
    spelled = case("id_spellings.csv")
    assert spelled.animals == 6
    assert warned(spelled, "lookalike_ids", "'TT-03' / 'TT03'", "'TT01' / 'TT1'")


def test_a_column_for_each_day_is_read_as_a_log():
    options = {"season": "05-01:07-31"}
    table, log = case("matrix_by_date.csv", **options), case("reference.csv", **options)
    assert table.seen.sum() == 8
    assert_same(table, log)
    assert table.surveys.labels == log.surveys.labels


def test_a_footnote_on_a_year():
    assert case("matrix_year_footnote.csv").seen.tolist() == [3, 3, 3, 2]


def test_files_for_other_programs():
    counts = case("esurge_counts.txt")
    assert (counts.animals, counts.seen.sum()) == (14, 33)
    assert "multi-state" in refusal("esurge_states.txt")
    labelled = case("group_labels.inp")
    assert labelled.seen.tolist() == [3, 4, 3]
    assert labelled.groups == ("Males", "Females", "Males", "Females")


def test_named_occasions():
    assert "--date-column" in refusal("named_occasions.csv")
    histories = case("named_occasions.csv", date_column="sample")
    assert strings(histories) == {"1": "110", "2": "101", "3": "001"}
    assert warned(histories, "occasion_order", "'first', 'second', 'third'")


@pytest.mark.parametrize("name", ["short_log.csv", "dated_columns.csv"])
def test_a_short_study_gets_advice_that_works(name):
    (note,) = (text for text in case(name).provenance.notes if "spans 2 years" in text)
    advice = re.findall(r"--occasions (\w+) gives (\d)", note)
    assert advice == [("survey", "4"), ("month", "3")]
    for kind, count in advice:
        assert case(name, occasions=kind).occasions == int(count)


def test_half_converted_dates():
    name, season = "half_converted_dates.xlsx", "05-01:08-31"
    for order in (None, "day-first", "%d/%m/%Y"):
        assert "day and month swapped" in refusal(name, season=season, date_format=order)
    assert strings(case(name, season=season, date_format="swap-converted")) == REFERENCE
    assert case(name, season=season, date_format="keep-converted").seen.sum() == 7


def test_specimen_numbers_are_no_counts():
    with pytest.warns(DataWarning, match="numbers the rows"):
        assert read_ages(CASES / "ages_specimen_number.csv").animals == 11


def test_ages_from_births_and_deaths():
    with pytest.warns(DataWarning, match="alive until 2010"):
        ages = read_ages(CASES / "birth_death.csv")
    assert ages.age.tolist() == [21, 25, 1, 35, 11]
    assert ages.died.tolist() == [True, False, True, True, False]


def test_points_that_mark_thousands():
    table = read_table(CASES / "cov_thousands_points.csv")
    assert table.numbers(1).tolist() == table.quantities(1).tolist() == [950, 1210, 1480]


def test_a_failed_formula_among_rates():
    with pytest.raises(InputError, match="row 3: 'survival' is '#DIV/0!'"):
        VitalRates.from_table(CASES / "rates_error_cell.csv")
