"""Occasions and surveys, from the dates of a log or the columns of a table."""

import datetime
from statistics import mean

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError
from tests.histories.helpers import by_survey, lines, log, quietly, strings, warned

QUARTERS = ["Dec-Feb"] * 2 + ["Mar-May"] * 3 + ["Jun-Aug"] * 3 + ["Sep-Nov"] * 3 + ["Dec-Feb"]
LABEL = {
    "year": lambda day: day.year,
    "season": lambda day: f"{day.year + (day.month == 12)} {QUARTERS[day.month - 1]}",
    "month": lambda day: f"{day:%Y-%m}",
    "survey": str,
}
DAYS = st.dates(datetime.date(1968, 1, 1), datetime.date(1972, 12, 31))
FRAME = [("a", datetime.date(*day)) for day in ((1967, 7, 1), (1970, 7, 1), (1973, 7, 1))]


@pytest.mark.parametrize("kind", LABEL)
@given(
    rows=st.lists(st.tuples(st.sampled_from(["a", "b", "c", "NA"]), DAYS)),
    blank=st.lists(DAYS, min_size=1),
)
def test_occasions_and_surveys_against_a_loop(kind, rows, blank):
    rows = FRAME + rows
    histories = quietly(
        pd.DataFrame(rows, columns=["id", "date"]), occasions=kind, survey_days=blank
    )
    days = sorted({day for _, day in rows} | {*blank})
    named = {(name, day) for name, day in rows if name != "NA"}
    surveys = histories.surveys
    assert surveys.labels == tuple(map(str, days))
    assert [histories.labels[t] for t in surveys.occasion] == [*map(LABEL[kind], days)]
    assert {(histories.ids[i], days[j]) for i, j in np.argwhere(surveys.detections)} == named
    assert {
        (histories.ids[i], histories.labels[t]) for i, t in np.argwhere(histories.detections)
    } == {(name, LABEL[kind](day)) for name, day in named}
    if kind != "year":
        middles = [
            mean(day.toordinal() for day in days if LABEL[kind](day) == label)
            for label in histories.labels
        ]
        # Years of 365 and 366 days are both one year long.
        assert histories.intervals == pytest.approx(np.diff(middles) / 365.25, abs=1 / 365)
        assert histories._years()[0] == pytest.approx(1967 + 181 / 365)


def test_listed_days_add_effort_and_are_accounted_for(read):
    days = read.file(
        "date,hours\n13/05/2001,3\n14/05/2001,2\n01/06/2003,5\n01/12/2003,1\n", "d.csv"
    )
    histories = read(log(), survey_days=days, season="03-01:10-31")
    assert histories.summary()["surveys"] == [4, 2, 1, 2]
    assert "Of 4 listed survey days, 2 had no identification, and 1 were" in str(
        histories.provenance.notes
    )
    assert read(log(), survey_days=days, unsurveyed=2003).surveys.occasion.tolist() == [0] * 4 + [
        1,
        1,
        3,
        3,
    ]
    assert "no full date" in read.error(log(), survey_days=["2003-06"])
    assert "--date-format" in read.error(log(), survey_days=["01/06/2003"])


def test_surveys_need_every_day(read):
    vague = read(log("A12,2002-06"))
    assert vague.surveys is None
    assert "1 row without a full date" in str(vague.provenance.notes)
    assert read(log("A12,2002-06"), occasions="month").labels[4] == "2002-06"
    assert "row 9: the date could be any" in read.error(log("A12,2002"), occasions="month")
    assert read(log("UNKNOWN,2003")).surveys.labels[5] == "2003"
    swappable = lines("id,date", "a,01/02/2001", "a,03/04/2001", "a,03/04/2002")
    assert "--date-format" in read.error(swappable)
    assert "could be day-first" in read.error(swappable, occasions="month")
    assert read(swappable, date_format="month-first").surveys.labels[0] == "2001-01-02"


def test_date_ranges(read):
    rows = [
        "late,01/03/2004,31/05/2004",
        "early,01/05/2001,01/08/2001",
        "idle,01/01/2003,01/02/2003",
    ]
    ranges = read.file(lines("Name,From,To", *rows, "mid,01/03/2002,01/04/2002"), "r.csv")
    deaths = pd.DataFrame({"id": ["007"], "date": ["2002-03-20"]})
    histories = read(log(), occasions=ranges, deaths=deaths)
    assert histories.labels == ("early", "mid", "late")
    assert strings(histories) == {"007": "110", "A12": "101", "José": "001"}
    assert histories.dead_by.tolist() == [2, -1, -1]
    assert histories.provenance.rows["out_of_season"] == 1
    assert "Left out idle: no survey." in histories.provenance.notes
    assert histories.select(start="mid")._years() == pytest.approx([2002.17, 2004.32], abs=0.01)
    with pytest.raises(InputError, match="by year"):
        histories.encounter_rates({2001: 10})


def test_faulty_ranges_come_in_one_pass(read):
    rows = ["a,2001-01-01,2001-06-30", "b,2001-06-30,2001-12-31", "b,2002-05-01,2002-01-01"]
    message = read.error(log(), occasions=read.file(lines("name,start,end", *rows), "r.csv"))
    assert "row 3: the occasion starts on 2001-06-30, before that of row 2" in message
    assert "row 4: the occasion runs from '2002-05-01' to '2002-01-01'" in message
    assert "row 4: the occasion is called 'b'" in message


def test_options_that_do_not_go_together(read):
    assert "Give year, season, month, survey" in read.error(log(), occasions="week")
    assert "--pool cannot apply" in read.error(log(), occasions="month", pool="2,5")
    assert "--pool" in read.error("101\n011\n", occasions="month")
    assert "mean --pool 2,1" in read.error("101\n011\n", intervals="0,1", pool="1,2")
    assert "--intervals has 3 values" in read.error("101\n011\n", intervals="0,1,0")


def test_pooled_columns_become_surveys(read):
    content = "id,s1,s2,s3,s4,s5\na,1,0,NA,1,1\nb,0,1,NA,0,0\n"
    for options in ({"pool": "3,2", "intervals": "0.5"}, {"intervals": "0,0,0.5,0"}):
        histories = read(content, **options)
        assert by_survey(histories) == {"a": "1011", "b": "0100"}
        assert histories.surveys.labels == ("s1", "s2", "s4", "s5")
        assert histories.surveys.occasion.tolist() == [0, 0, 1, 1]
        assert histories.intervals.tolist() == [0.5]
    assert read(content).surveys is None


def test_columns_headed_by_dates_fall_into_years_in_order(read):
    content = "id,2001-06-01,2001-05-01,2003-05-01\na,1,0,1\nb,1,1,0\n"
    histories = read(content, occasions="year")
    assert by_survey(histories) == {"a": "011", "b": "110"}
    assert (histories.labels, histories.surveys.occasion.tolist()) == (
        (2001, 2002, 2003),
        [0, 0, 2],
    )


def test_a_comment_that_disagrees_with_the_pool_warns(read):
    content = "/* time intervals = 0 1 0 */\n1011 1;\n0110 1;\n"
    assert warned(read(content, "a.inp", pool="1,3"), "design_ignored", "--pool 2,2")
    assert warned(
        read(content.replace("0 1 0", "0 2 0"), "a.inp", pool="2,2"),
        "design_ignored",
        "--intervals 0,2,0",
    )


def test_real_robust_designs(real_data):
    path = real_data / "mark-inp/read/robust.inp"
    pooled = quietly(path, pool="2,2,4,5,2")
    assert (pooled.surveys.detections == quietly(path).detections).all()
    assert by_survey(quietly(path, intervals="0,1,0,1,0,0,0,1,0,0,0,0,1,0")) == by_survey(pooled)
    rabbits = quietly(real_data / "mark-inp/read/edwardsandeberhardt.inp", pool=18)
    assert (rabbits.occasions, rabbits.surveys.detections.shape) == (1, (76, 18))
    assert len(quietly(real_data / "azores-fkw/sightings.csv").surveys.labels) == 24
