import datetime

import numpy as np
import pytest

from resight.histories.season import Season
from tests.histories.helpers import EXPECTED, LOG, lines, log, strings, warned

DAYS = [(name, datetime.date.fromisoformat(day)) for name, day in LOG]
PATTERNS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y", "%d %B %Y", "%B %d, %Y"),
    *("%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 3:05 PM", "%a, %d %b %Y"),
    *("%Y-%m-%d 08:00:00.000 UTC", "%d%b%Y"),
]


def spelled(spell):
    return lines("id;date", *(f"{name};{spell(day)}" for name, day in DAYS))


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda day, pattern=pattern: day.strftime(pattern) for pattern in PATTERNS),
        lambda day: (day - datetime.date(1899, 12, 30)).days,
        lambda day: f"{(day - datetime.date(1899, 12, 30)).days},75",
        lambda day: (day - datetime.date(1970, 1, 1)).days * 86_400_000 + 5,
    ],
)
def test_spellings(read, spell):
    sightings = read(spelled(spell)).sightings
    assert sorted(zip(sightings["id"], sightings["date"].dt.date, strict=True)) == sorted(DAYS)


def test_years_and_three_columns(read):
    assert strings(read(spelled(lambda day: day.year))) == EXPECTED
    parts = lines("Day,Month,Year,ID", *(f"{d.day},{d:%b},{d.year},{name}" for name, d in DAYS))
    assert read(parts).sightings.equals(read(log()).sightings)
    renamed = parts.replace("Day,Month,Year", "c,b,a")
    assert strings(read(renamed, date_column="a,b,c")) == EXPECTED
    assert read("id,year\nA,99\nA,00\nB,01\n").labels == (1999, 2000, 2001)
    assert read("id,season\nA,2000/01\nA,2001/02\nB,2002/03\n").labels == (2001, 2002, 2003)
    assert read("id,occasion\nA,1\nA,2\nB,3\n", first_year=2010).labels == (2010, 2011, 2012)


AMBIGUOUS = "id,date\nA,03/04/2001\nA,05/06/2002\nB,11/05/2003\nB,04/04/2004\n"


def test_ambiguity_is_refused_only_if_it_matters(read):
    assert read(AMBIGUOUS).provenance.ambiguous_dates
    assert read(AMBIGUOUS, season="03-01:11-30").seen.tolist() == [1, 1, 1, 1]
    message = read.error(AMBIGUOUS, season="01-01:10-31")
    assert "row 4: '11/05/2003'" in message
    assert "--date-format" in message
    for order, seen in [("day-first", 1), ("month-first", 0), ("%m/%d/%Y", 0), ("DD/MM/YYYY", 1)]:
        assert read(AMBIGUOUS, season="01-01:10-31", date_format=order).seen[2] == seen


def test_any_row_settles_the_order(read):
    assert read(AMBIGUOUS + "NA,25/05/2003\n", season="01-01:10-31").seen[2] == 1


def test_columns_that_disagree_warn(read):
    rows = [f"{name},{day},{day.year}" for name, day in DAYS]
    assert read(lines("id,date,year", *rows)).warnings == ()
    assert warned(
        read(lines("id,date,year", *rows, "B,2002-05-05,2020")), "dates_disagree", "row 9"
    )


def test_mixed_orders_are_faults(read):
    message = read.error(AMBIGUOUS + "A,25/05/2003\nA,26/05/2003\nA,05/27/2003\n")
    assert "row 8: '05/27/2003'" in message
    assert "day-first" in message


def test_a_short_year_in_front_is_not_taken_for_a_day(read):
    content = spelled(lambda day: f"{day:%y-%m-%d}")
    assert "first or last" in read.error(content)
    assert strings(read(content, date_format="year-first")) == EXPECTED


@pytest.mark.parametrize("date", ["2002-02-30", "20019-05-01", "202-05-01", "2002-13-01", "soon"])
def test_impossible_dates(read, date):
    assert f"row 9: '{date}' is not a possible date" in read.error(log(f"A12,{date}"))


@pytest.mark.parametrize("title", ["year", "date"])
def test_a_mistyped_year_is_not_an_excel_date(read, title):
    assert "'20019'" in read.error(f"id,{title}\nA,2017\nA,2018\nB,2019\nB,20019\n")


def test_distant_years(read):
    assert "row 9: the year 2904" in read.error(log("A12,2904-05-01"))
    early = log("A12,1960-05-01")
    assert "--unsurveyed 1961:2000" in read.error(early)
    assert read(early, unsurveyed="1961:2000").occasions == 45
    assert warned(read(log("A12,1985-05-01")), "long_gap", "1985 and 2001")


@pytest.mark.parametrize("text", ["01-01:10-31", "11-15:03-10", "06-01:05-31", "07-04:07-04"])
def test_seasons_against_a_walk_through_the_calendar(text):
    first, last = text.split(":")
    days = np.arange("1999-01-01", "2005-01-01", dtype="datetime64[D]")
    expected, slot = [], None
    for day in days.tolist():
        if f"{day:%m-%d}" == first:
            slot = 2 * (day.year + (last < first))
        expected.append(slot)
        if f"{day:%m-%d}" == last and slot:
            slot += 1
    assert Season.parse(text).slot(days)[366:].tolist() == expected[366:]


def test_a_season_needs_dates_that_can_be_placed(read):
    assert "within one season" in read.error(log("A12,2002"), season="03-01:10-31")
    assert read(log("A12,2002-06"), season="03-01:10-31").seen[1] == 3
    assert "MM-DD:MM-DD" in read.error(log(), season="31-10:01-01")


def test_centuries_of_occasions_are_refused(read):
    rows = lines("id,year", *(f"A,{year}" for year in range(1700, 2300, 20)))
    assert "581 occasions, above the limit of 500" in read.error(rows)
