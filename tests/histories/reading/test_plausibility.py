"""Files whose plain reading is not believable, and believable ones that must raise no alarm."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from resight import InputError
from tests.histories.helpers import lines, quietly, warned
from tests.histories.reading.reference import (
    DAY,
    IS_LAST,
    LOG,
    MISREAD,
    NUMBER,
    STRINGS,
    WIDE,
    YEAR,
    is_right,
    with_rows,
)

TEN_LAST = IS_LAST & (NUMBER % 3 == 0)
DAYS = LOG["date"].unique()


def source(given):
    return MISREAD / given if isinstance(given, str) else given


def advice(text):
    """The first option that a message gives with a value, as a keyword."""
    flag, value = shlex.split(re.search(r"--\S+ .*", text)[0].rstrip("."))[:2]
    return {flag[2:].replace("-", "_"): value}


@pytest.mark.parametrize(
    "given",
    [
        *("reference.csv", "dwc_range_days.csv", "dwc_range_short.csv", "sex_zero.csv"),
        *("r_day_numbers.csv", "r_day_numbers_year.csv"),
        LOG.assign(date=LOG["date"] + "T09:00Z/" + LOG["date"] + "T17:30Z"),
        LOG.assign(date=LOG["date"] + "/09-01"),
        LOG.assign(date=LOG["date"] + "T09:00/17:00"),
        LOG.assign(date=LOG["date"] + " to " + LOG["date"]),
        LOG.assign(date=DAY.dt.strftime("%Y-06/%Y-08")),
        LOG.assign(**{"cause of death": ""}),
        LOG.assign(date=(DAY - pd.Timestamp("1970-01-01")).dt.days + 0.5),
        LOG.assign(date=(DAY - pd.Timestamp("1899-12-30")).dt.days),
        LOG.assign(id=NUMBER.astype("Int64")),
        with_rows((pd.NA, DAYS[0]), log=LOG.assign(id=NUMBER)).astype({"id": "Int64"}),
        with_rows((pd.NA, DAYS[0])).astype({"id": "string"}),
        with_rows((None, DAYS[0])).astype({"id": "category"}),
        LOG.assign(date=pd.to_datetime(YEAR.astype(str) + "-01-01 00:30+13:00")),
        LOG.assign(
            date=pd.to_datetime(YEAR.astype(str) + "-12-31 23:30").dt.tz_localize("US/Hawaii")
        ),
        LOG.assign(id=[f"900.118{n:09}" for n in NUMBER]),
        LOG.assign(id=[f"{n}E{n % 7}" for n in NUMBER]),
        LOG.assign(id="MAR-" + (NUMBER - 90).astype(str)),
        LOG.assign(place=np.where(NUMBER % 2, "Dead Man's Cove", "North")),
        LOG.assign(remark=np.where(TEN_LAST, "with dead calf", "not dead")),
        LOG.assign(mother=LOG["id"].map({"K104": "K101", "K105": "K102", "K106": "K103"})),
        LOG.assign(id=NUMBER - 100, animals=LOG.groupby("date")["id"].transform("size")),
    ],
)
def test_read_rightly_without_alarm(given):
    histories = quietly(source(given))
    assert is_right(histories)
    assert histories.labels == tuple(WIDE.columns)
    assert {c.code for c in histories.concerns if c.severity != "note"} <= {"days_since_1970"}
    assert set(histories.groups or ()) <= {"F", "M", "unknown"}


@pytest.mark.parametrize(
    ("given", "code", "values"),
    [
        ("hex_two_scientific.csv", "spoiled_ids", ["'1.20E+07', '3.40E+07'"]),
        ("pit_rounded.csv", "spoiled_ids", ["900.118"]),
        ("id_became_date.csv", "spoiled_ids", ["'2-May'"]),
        (LOG.assign(id=982000000000000 + NUMBER // 5 * 10**9), "spoiled_ids", ["9820"]),
        (LOG.replace({"K101": "Sep-01"}), "spoiled_ids", ["'Sep-01'"]),
        (LOG.replace({"K101": "2024-03-01"}), "spoiled_ids", ["2024-03-01"]),
        (LOG.replace({"K101": "1,2E+07"}), "spoiled_ids", ["'1,2E+07'"]),
        (LOG.replace({"K101": "02-ene"}), "spoiled_ids", ["'02-ene'"]),
        (LOG.replace({"K101": "45414"}), "spoiled_ids", ["'45414'"]),
        (LOG.assign(id=982000123450000 + NUMBER // 5 * 100), "spoiled_ids", ["rounded"]),
        (with_rows(("K10S", DAYS[-1])), "lookalike_ids", ["'K10S'"]),
        (with_rows(("\u041a105", DAYS[-1])), "lookalike_ids", ["'K105'"]),
        (LOG.assign(**{"cause of death": np.where(TEN_LAST, "net", "")}), "dead_as_alive", ["10"]),
        (LOG.assign(c=np.where(TEN_LAST, "beached carcass", "live")), "dead_as_alive", ["10"]),
        (LOG.assign(dead=np.where(TEN_LAST, "yes", "no")), "dead_as_alive", ["10 rows"]),
        (LOG.assign(pass1=NUMBER % 2, pass2=YEAR % 2), "absences_as_sightings", ["'pass1'"]),
        (WIDE.set_axis([f"10/{k}" for k in range(1, 7)], axis=1), "days_as_years", ["--pool 6"]),
        ("letter_o_for_zero.csv", "lookalike_ids", ["'B20104' / 'B2O104'"]),
        (with_rows(("Kl04", DAYS[-1])), "lookalike_ids", ["'Kl04'"]),
        ("found_dead_text.csv", "dead_as_alive", ["'Circumstances'", "10 rows"]),
        ("mortality_column.csv", "dead_as_alive", ["'Mortality'", "10 rows"]),
        (LOG.assign(is_dead=TEN_LAST), "dead_as_alive", ["10 rows"]),
        (
            LOG.assign(event=np.where(TEN_LAST, "MORTALITY", "resight")),
            "dead_as_alive",
            ["10 rows"],
        ),
        (
            LOG.assign(
                notes=[f"{'carcass' if x else 'photo'} {k}" for k, x in enumerate(TEN_LAST)]
            ),
            "dead_as_alive",
            ["10 rows"],
        ),
        ("positions_unreadable.csv", "positions_unread", ["'(12.5)'"]),
        ("wildbook_sessions.inp", "design_ignored", ["--intervals 1,1,3,1,1"]),
        (LOG.assign(id=LOG.groupby("date").cumcount() + 1), "doubtful_id_column", []),
        (LOG.assign(id="D" + LOG.groupby("date").cumcount().astype(str)), "doubtful_id_column", []),
        (LOG.assign(id=LOG.groupby(YEAR)["id"].rank("dense")), "doubtful_id_column", []),
        (LOG.assign(sex=np.where(LOG.index % 2, "F", "M")), "doubtful_id_column", ["sex"]),
        (pd.DataFrame({"length": NUMBER, "date": LOG["date"]}), "doubtful_id_column", ["'length'"]),
        (LOG.assign(date=YEAR - 100), "unlikely_years", ["1911 to 1916"]),
        (WIDE.rename(columns=lambda year: year + 543), "unlikely_years", ["2554"]),
        (WIDE.clip(lower=1), "always_seen", []),
        (WIDE.stack().reset_index().set_axis(["id", "year", "z"], axis=1), "always_seen", []),
        (WIDE.set_axis([f"day{k}" for k in range(1, 7)], axis=1), "days_as_years", ["--pool 6"]),
    ],
)
def test_doubted(given, code, values):
    histories = quietly(source(given))
    assert warned(histories, code, *values)
    assert histories.verdict != "sound"
    assert "07" not in histories.ids


@pytest.mark.parametrize(
    ("given", "code"),
    [
        ("unmarked_code.csv", "one_id_for_many"),
        (with_rows(*(("K999", day) for day in DAYS for _ in range(2))), "one_id_for_many"),
        (
            with_rows(*((name, day) for day in DAYS for name in ("K0", "K999") * 3)),
            "one_id_for_many",
        ),
        (with_rows(*(("K999", day) for day in DAYS[::4] for _ in range(4))), "one_id_for_many"),
        (with_rows(*(("K999", day) for day in DAYS)), "one_id_for_many"),
        ("ring_replaced.csv", "ids_changed"),
        (
            LOG.assign(
                id=NUMBER + 500 * (again := (YEAR > 2013) & (NUMBER < 110)),
                before=NUMBER.where(again).astype("Int64"),
            ),
            "ids_changed",
        ),
        (
            LOG.assign(
                id=LOG["id"].mask(again, "N" + LOG["id"]),
                retagged=("N" + LOG["id"]).where(~again & (NUMBER < 110)),
            ),
            "ids_changed",
        ),
    ],
)
def test_the_remedy_gives_the_right_histories(given, code):
    (concern,) = (c for c in quietly(source(given)).concerns if c.severity == "serious")
    assert concern.code == code
    mended = quietly(source(given), **advice(concern.remedy))
    assert is_right(mended)
    assert mended.verdict == "sound"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("pit_scientific.csv", "lost their digits"),
        (LOG.assign(id=[f"9,{n // 5}E+14" for n in NUMBER]), "lost their digits"),
        ("id_counts_within_day.csv", "'ID#'.*'Marca Derecha'"),
        ("age_taken_for_id.csv", "likeliest is 'Title'"),
        (LOG.assign(id=LOG.groupby("date").cumcount(), fin=LOG["id"])[NUMBER % 5 > 0], "'fin'"),
        (LOG.assign(date=DAY.dt.day_of_year), "not a possible date"),
        ("empty_freq.csv", "row 2: the count is ''"),
        ("only_sighting_missing.csv", "row 3: .*'B'.* missing value in occasion 2001"),
        ("states_table.csv", r"^[^\n]*sites or states[^\n]*$"),
    ],
)
def test_refused(given, words):
    with pytest.raises(InputError, match=words):
        quietly(source(given))


def test_the_other_column_names_the_animals():
    assert quietly(MISREAD / "id_counts_within_day.csv", id_column="Marca Derecha").animals == 80
    assert quietly(MISREAD / "age_taken_for_id.csv", id_column="Title").animals == 150
    assert quietly(MISREAD / "age_taken_for_id.csv", id_column="minimumAge").verdict == "unreliable"


def test_a_code_for_unseen_that_starts_at_the_first_sighting():
    table = WIDE.replace(0, 2).where(WIDE.cumsum(axis=1) > 0, 0)
    with pytest.raises(InputError, match="--unseen"):
        quietly(table, counts=True)
    assert is_right(quietly(table, unseen=2))
    until_last = table.where(WIDE.iloc[:, ::-1].cumsum(axis=1) > 0, 0)
    assert warned(quietly(until_last, counts=True), "always_seen", "--unseen")
    assert quietly(until_last, counts=True, unseen=0).verdict == "sound"


@pytest.mark.parametrize("seed", range(5))
def test_a_code_that_ends_histories_needs_no_word_for_death(seed):
    rng = np.random.default_rng(seed)
    animal, year = np.nonzero(np.ones((400, 10)))
    start = rng.integers(9, size=400)[animal]
    seen = (year >= start) & (year < start + rng.geometric(0.15, 400)[animal])
    log = pd.DataFrame({"id": animal + 1, "year": 2001 + year})[seen & (rng.random(4000) < 0.6)]
    log["visitor"] = log.groupby("id")["year"].transform("size") == 1
    log["camera"], log["k"] = log["year"] == 2010, rng.integers(1, 4, len(log))
    for carcasses in (0, 0.3):
        found = ~log["id"].duplicated(keep="last") & (rng.random(len(log)) < carcasses)
        log["k"] = log["k"].mask(found, 7)
        table = log.pivot_table("k", "id", "year", fill_value=0).astype(int)
        for histories in (quietly(log), quietly(table, counts=True)):
            assert warned(histories, "dead_as_alive", "'7'") == bool(carcasses)
            assert (histories.verdict == "sound") != bool(carcasses)


@pytest.mark.parametrize("form", ["{}", "01/06/{}", "{0}-06-01 to {0}-08-31"])
def test_sessions_that_a_comment_dates(read, form):
    sessions = ", ".join(map(form.format, (2001, 2002, 2003, 2006, 2007, 2008)))
    content = lines(f"/* Exported 2020-03-04: {sessions} */", *(f"{h} 1;" for h in STRINGS))
    assert warned(read(content, "a.inp"), "design_ignored", "--intervals 1,1,3,1,1")


def test_headings_that_are_days():
    days = {"source": MISREAD / "month_day_headings.csv", "occasion_columns": "oct_03:dec_14"}
    assert warned(quietly(**days), "days_as_years", "--pool 3,3")
    assert quietly(**days, pool="3,3").occasions == 2


def test_the_one_sheet_that_holds_histories():
    histories = quietly(MISREAD / "sheet_per_visit.xlsx")
    assert (histories.animals, histories.seen.sum()) == (29, 66)


@pytest.mark.parametrize("zeros", [True, False])
def test_an_occasion_of_missing_values_reads_one_way(zeros):
    table = WIDE[WIDE.drop(columns=2013).any(axis=1)]
    table = table if zeros else table.where(table == 1)
    for kind in ("float", "Int64", "boolean", "string", "object", "category", "datetime64[s]"):
        table = table.copy()
        table[2013] = pd.Series(None, table.index, kind)
        assert quietly(table).surveyed.tolist() == [True, True, False, True, True, True]
    table[2013] = "NA"
    assert not quietly(table).surveyed[2]


def test_totals_and_messages(read):
    assert is_right(read(lines("ch,freq", *(f"{h},1" for h in STRINGS), "Total,30")))
    animals = read.file(lines("id,birth,sex", "K101,2001,F", "Total,1,1"), "animals.csv")
    assert quietly(LOG, animals=animals).biographies._counts()["births"] == 1
    with pytest.raises(InputError, match="a header but no rows"):
        quietly(LOG, animals=read.file("id,birth\n", "animals.csv"))
    assert "line 3 has a NUL" in read.error("id,date\na,2001\na,20\x0002\n")
    clash = quietly(LOG.assign(year=YEAR.mask(LOG.index == 0, 2015)))
    assert warned(clash, "dates_disagree", "'2011-06-14' under 'date'", "'2015' under 'year'")


def test_too_many_long_histories_are_refused_before_they_are_made(read):
    assert "limit of 50,000,000" in read.error(f"ch,freq\n{'10' * 250},999999\n")


@pytest.mark.parametrize("seed", range(12))
def test_no_alarm_on_simulated_logs_with_residents_and_many_photographs(seed):
    rng = np.random.default_rng(seed)
    animals, days = rng.choice([12, 40, 300]), rng.choice([15, 60])
    chance = np.minimum(rng.lognormal(rng.uniform(-3.5, -2), 1.2, animals), 0.7)
    seen = rng.random((animals, days)) < np.outer(chance, rng.gamma(4, 1 / 4, days))
    animal, day = np.repeat(
        np.argwhere(seen), rng.geometric(rng.choice([1, 0.9, 0.3]), seen.sum()), axis=0
    ).T
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(day * 2900 // days, "D")
    log = pd.DataFrame({"id": animal + 1, "date": dates, "sex": np.where(animal % 2, "F", "M")})
    log["school size"], log["boat"] = seen.sum(axis=0)[day], day % 3 + 1
    assert [c.code for c in quietly(log).concerns if c.severity == "serious"] == []


def test_no_alarm_on_real_logs(real_data):
    for name in ("azores-fkw/sightings.csv", "finwhale-catrlog/sightings_combined.csv"):
        assert quietly(real_data / name, drop_ids="UIS" * ("fin" in name)).verdict == "sound"
