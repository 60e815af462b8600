import numpy as np
import pytest

import resight as rs
from tests.histories.helpers import EXPECTED, LOG, lines, log, quietly, strings, warned


def test_years_without_rows_are_not_surveyed(read):
    histories = read(log())
    assert histories.labels == (2001, 2002, 2003, 2004)
    assert histories.surveyed.tolist() == [True, True, False, True]
    assert histories.warnings == ()
    fruitless = log("UNKNOWN,2003-06-01")
    assert read(fruitless).surveyed.all()
    assert not read(fruitless, unsurveyed=2003).surveyed[2]
    assert "has identifications then" in read.error(log(), unsurveyed=[2002])
    assert "run from 2001 to 2004" in read.error(log(), unsurveyed=[1990])


def test_every_row_is_accounted_for(read):
    extra = ["A12,2002-12-01,3", "A12,2002-06-01,1", "A12,2002-06-01,", "A12,,3"]
    extra += ["na,2002-06-01,3", ",2002-06-01,3", "UIS,2002-06-01,3"]
    content = lines("id,date,quality", *((*row, "2") for row in LOG), *extra)
    histories = read(content, season="01-01:10-31", min_quality=2, drop_ids="uis")
    assert strings(histories) == EXPECTED
    summary = histories.summary()
    fates = {"kept": 6, "repeat": 1, "out_of_season": 1, "filtered": 2, "dropped": 4}
    assert summary["rows"] == {"read": 14, **fates}
    assert summary["reasons"] == {
        "filtered": {"quality not recorded": 1, "quality worse than 2": 1},
        "dropped": {"ID is blank": 1, "ID is 'UIS'": 1, "ID is 'na'": 1, "no date": 1},
    }


def test_concerns_but_not_notes_are_python_warnings_too(read):
    with pytest.warns(rs.DataWarning) as caught:
        histories = rs.read(read.file(log("UNKNOWN,2002-01-01", "A12,")))
    assert [warning.message.concern.code for warning in caught] == ["undated_rows"]
    assert [concern.code for concern in histories.concerns] == ["undated_rows", "placeholder_ids"]
    assert histories.verdict == histories.summary()["verdict"] == "caution"


def test_ids_are_text_and_lookalikes_warn(read):
    histories = read(log("7,2002-01-01", "a 12,2002-01-01", "José ,2002-01-01", "B?,2002-01-01"))
    assert {"7", "007", "A12", "a 12"} < set(histories.ids)
    assert warned(histories, "lookalike_ids", "'007' / '7'", "'A12' / 'a 12'")
    assert warned(histories, "padded_ids", "'José'")
    assert warned(histories, "odd_ids", "'B?'", "--drop-ids")
    assert warned(read(log(), drop_ids=["Q"]), "idle_option", "'Q'")


def test_choosing_the_id_column(read):
    rows = [(name, day, f"n{k}") for k, (name, day) in enumerate(LOG)]
    assert strings(read(lines("id,date,animal", *rows))) == EXPECTED
    assert strings(read(lines("Dolphin ID,Sighting date,Encounter ID", *rows))) == EXPECTED
    assert strings(read(lines("Catalog No,date,Field ID", *rows))) == EXPECTED
    two = lines("Catalog No,date,Field ID", *((*row, f"n{k % 4}") for k, row in enumerate(LOG)))
    assert "'Catalog No' or 'Field ID'. Choose one with --id-column" in read.error(two)
    assert strings(read(two, id_column="catalog no")) == EXPECTED
    assert "no columns named 'x'" in read.error(two, id_column="x")
    assert "has no IDs" in read.error(lines("place,date,size", *rows))


def test_wildbook_export(read):
    header = (
        "Encounter.sightingID,Encounter.locationID,MarkedIndividual.individualID,Encounter.year,"
        "Encounter.month,Encounter.day,Encounter.dateInMilliseconds,Encounter.livingStatus"
    )
    rows = [f"s{k},bay,{name},{day.replace('-', ',')},,alive" for k, (name, day) in enumerate(LOG)]
    rows[0] = "s0,bay,007,,,,989712000000,"
    histories = read(lines(header, *rows, "s9,bay,007,2003,1,9,,dead"))
    assert strings(histories) == EXPECTED
    assert histories.dead_by.tolist() == [3, -1, -1]
    assert str(histories.sightings["date"][0].date()) == "2001-05-13"


def test_several_files_with_differing_columns(read):
    one = read.file(lines("id,date", *LOG[:4]), "one.csv")
    rows = (f"{day.replace('-', ';')};{name}" for name, day in LOG[4:])
    other = read.file(lines("year;month;day;whale", *rows), "other.csv")
    histories = quietly([one, other])
    assert strings(histories) == EXPECTED
    assert histories.provenance.columns["other.csv"] == {"id": "whale", "date": "year, month, day"}
    with pytest.raises(rs.InputError, match="only sighting logs"):
        quietly([one, read.file("ch\n101\n011\n")])


def test_long_form_histories_keep_their_zeros(read):
    rows = [f"{k},{2001 + t},{int(t != k % 3)}" for k in range(1, 7) for t in range(3)]
    assert read(lines("id,year,detected", *rows)).seen.tolist() == [4, 4, 4]
    assert warned(read(lines("id,year,y", *rows)), "always_seen")


@pytest.mark.parametrize(
    ("good", "bad", "options"),
    [
        ("2,5", "2", {"min_quality": 2.5}),
        ("Q3", "Q1", {"min_quality": "Q2"}),
        ("1", "3", {"min_quality": 2, "quality_scale": "low-best"}),
        ("GOOD", "poor", {"min_quality": "fair", "quality_scale": "poor,fair,good"}),
        ("D1", "D3", {"min_distinctiveness": "D2", "distinctiveness_scale": "low-best"}),
    ],
)
def test_scales_run_either_way(read, good, bad, options):
    title = next(iter(options)).removeprefix("min_")
    rows = [f"id;date;{title}", *(f"{a};{b};{good}" for a, b in LOG), f"A12;2002-05-05;{bad}"]
    assert strings(read(lines(*rows), **options)) == EXPECTED


def test_filters_that_cannot_work(read):
    assert "--quality-column" in read.error(log(), min_quality=2)
    assert "without --min-quality" in read.error(log(), quality_scale="low-best")
    graded = lines("id,date,quality", *((*row, "good") for row in LOG))
    assert "row 2: the quality 'good'" in read.error(graded, min_quality=2)
    assert "--quality-scale" in read.error(graded, min_quality="good")
    numbered = graded.replace("good", "1")
    assert "quality worse than 2: 7" in read.error(numbered, min_quality=2)


def test_sightings_out_of_season_prove_life_only_after_a_first_identification(read):
    extra = ["007,2003-11-05", "José,2001-12-01", "A12,2009-12-01", "Visitor,2002-12-01"]
    histories = read(log(*extra, "007,2004-02-01"), season="03-01:10-31")
    assert strings(histories) == EXPECTED
    assert histories.alive_until.tolist() == [2, 3, 3]
    assert not histories.surveyed[2]
    assert not histories.use_out_of_season


def test_a_season_across_new_year_takes_its_last_year(read):
    rows = lines("id,date", "A,2000-12-01", "A,2001-02-01", "A,2001-11-01", "B,2003-03-31")
    histories = read(rows, season="11-01:03-31")
    assert histories.labels == (2001, 2002, 2003)
    assert strings(histories) == {"A": "110", "B": "001"}


@pytest.mark.parametrize(
    ("date", "dead_by"),
    [("2002-03-04", 2), ("2002-12-01", 2), ("2002", 2), ("2003-02-01", 2), ("2003-06-01", 3)],
)
def test_a_death_takes_effect_from_the_next_season(read, date, dead_by):
    deaths = read.file(f"id,date\n007,{date}\n", "deaths.csv")
    assert read(log(), season="03-01:10-31", deaths=deaths).dead_by.tolist() == [dead_by, -1, -1]


def test_ambiguous_death_dates_pass_if_they_fall_before_the_same_season(read):
    deaths = read.file("id,date\n007,05/11/2002\n", "deaths.csv")
    assert read(log(), season="03-01:10-31", deaths=deaths).dead_by[0] == 2


def test_deaths_that_cannot_be_used_are_reported(read):
    deaths = read.file("animal,died\nA12,2004-09-01\nStranger,2002\n007,NA\n", "deaths.csv")
    histories = read(log(), deaths=deaths)
    assert (histories.dead_by == -1).all()
    assert warned(histories, "deaths_unused", "'A12'")
    assert warned(histories, "deaths_unused", "'Stranger'")


def test_all_contradictions_come_in_one_pass(read):
    deaths = read.file("id,date\nA12,2004-04-20\n007,2002-05-05\n007,2003-05-05\n", "deaths.csv")
    rows = [(*row, "1" if row == LOG[4] else "0") for row in LOG]
    message = read.error(lines("id,date,removed", *rows, "B,2002-02-31,0"), deaths=deaths)
    assert "data.csv, row 9: '2002-02-31'" in message
    assert "row 8: 'José' is seen after its removal" in message
    assert "row 7: 'A12' is seen in 2004-04-21, after its death on '2004-04-20'" in message
    assert "deaths.csv, row 4: '007' dies on" in message


def test_too_little_to_fit(read):
    message = read.error("id,date\nA,2001-01-01\nB,2002-01-01\n")
    assert "Too few occasions: 2" in message
    assert "No recaptures" in message


def test_removals_groups_and_the_simulated_mark(read):
    marks = ["0,M", "0,", "0,F", "1,male", "0,U", "0,M", "0,"]
    rows = [(*row, mark, "Simulated") for row, mark in zip(LOG, marks, strict=True)]
    content = lines("id,date,removed,sex,source", *rows)
    histories = read(content)
    assert histories.removed.tolist() == [True, False, False]
    assert histories.groups == ("male", "unknown", "unknown")
    assert warned(histories, "sex_differs", "'A12'")
    assert histories.simulated
    assert "one group" in read.error(content, groups="sex")
    assert read(content, groups="none").groups is None


def test_positions(read):
    places = ["53,5;-129,25", "53 30.0 N;129 15.0 W", "N53°30'00\";W129°15'", "53.5;129.25-"]
    places += ["53.5;129.25", "lab;", "95;-129"]
    rows = (f"{a};{b};{place}" for (a, b), place in zip(LOG, places, strict=True))
    positions = read(lines("id;date;Lat (N);Long", *rows)).sightings[["latitude", "longitude"]]
    assert np.array_equal(positions, [[53.5, -129.25]] * 4 + [[np.nan] * 2] * 3, equal_nan=True)


def test_pooling_and_spacing_years(read):
    spaced = read(log(), intervals="1,2")
    assert (spaced.labels, spaced.intervals.tolist()) == ((2001, 2002, 2004), [1, 2])
    pooled = read(log(), pool=[1, 1, 2])
    assert (pooled.labels, pooled.intervals.tolist()) == ((2001, 2002, 2004), [1, 1.5])
    assert pooled.effort()["individuals"].tolist() == [2, 2, 2]
    assert "need 3" in read.error(log(), intervals="1")
    assert "above 0" in read.error(log(), pool="1,0,3")
    assert "its own years" in read.error(log(), first_year=1990)
