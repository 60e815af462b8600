"""A refusal that advises an option: following it gives the right histories, or a second refusal."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from resight import InputError
from tests.histories.helpers import lines, quietly
from tests.histories.reading.reference import (
    DAY,
    LOG,
    MISREAD,
    NUMBER,
    STRINGS,
    WIDE,
    YEAR,
    is_right,
    with_rows,
)

NUMBERED = WIDE.set_axis([f"t{k}" for k in range(1, 7)], axis=1)
TWICE = WIDE[np.repeat(WIDE.columns, 2)].set_axis(
    [f"{y}_{k}" for y in WIDE for k in (1, 2)], axis=1
)
BIRTHS = pd.DataFrame({"id": ["K101"], "birth": [2001]})
DEATHS = pd.DataFrame({"id": ["K101"], "death": [2016]})
CODED = STRINGS.str.replace("1", "B", n=1)
TURNED = WIDE.T.reset_index(drop=True).rename(columns=lambda name: f"whale {name}")
PAIRS = STRINGS.value_counts()


def inp(rows, *before):
    return ("a.inp", lines(*before, *(f"{row};" for row in rows)))


RIGHT = [
    ("states_table.csv", {}, {"site_column": "history"}),
    ("states_table.csv", {}, {"counts": True}),
    ("three_means_unseen.csv", {}, {"unseen": 3}),
    ("two_means_unseen.csv", {"counts": True}, {"unseen": 2}),
    ("two_means_unseen.csv", {"site_column": "history"}, {"unseen": 2}),
    (WIDE.replace({0: 9}), {}, {"unseen": 9}),
    (NUMBERED.replace({0: 2}), {}, {"unseen": 2}),
    (NUMBERED.mul(np.arange(30) % 5 + 1, axis=0), {}, {"counts": True}),
    (WIDE.mul(np.arange(30) + 1, axis=0), {}, {"counts": True}),
    (WIDE.replace({0: "U", 1: "C"}), {}, {"unseen": "U"}),
    (
        WIDE.replace({0: "", 1: "Bay"}).mask(WIDE.cumsum(axis=1) * WIDE == 2, "Cape"),
        {},
        {"site_column": "history"},
    ),
    (STRINGS.str.replace("0", "3").to_frame("ch"), {}, {"unseen": 3}),
    (CODED.to_frame("ch"), {}, {"site_column": "history"}),
    (CODED.to_frame("ch"), {"site_column": "ch"}, {"site_column": "history"}),
    (inp(CODED + " 1"), {}, {"site_column": "history"}),
    (inp(STRINGS + " 1 " + [str(k) for k in range(30)]), {"groups": 3}, {"groups": 1}),
    (inp(f"{h} {n} {k}.0 0.5" for k, (h, n) in enumerate(PAIRS.items())), {}, {"groups": 1}),
    (inp("0 1".join([h + " ", ""]) for h in STRINGS), {"groups": 1}, {"groups": 2}),
    (inp(STRINGS + " 1"), {"occasions": "month"}, {"occasions": None, "pool": "1,1,1,1,1,1"}),
    (("a.txt", lines("H: S:", *(STRINGS + " 1"))), {"groups": "pod"}, {"groups": "none"}),
    (NUMBERED, {"animals": BIRTHS}, {"first_year": 2011}),
    (NUMBERED, {"deaths": DEATHS}, {"first_year": 2011}),
    (WIDE, {"first_year": 2011}, {"first_year": None}),
    (TWICE, {}, {"pool": "2,2,2,2,2,2"}),
    (TWICE, {"pool": "2,2"}, {"pool": "2,2,2,2,2,2"}),
    (WIDE, {"intervals": "1,1"}, {"intervals": "1,1,1,1,1"}),
    (WIDE.reset_index(), {"id_column": "2011"}, {"id_column": "id"}),
    (WIDE.reset_index().assign(ring=WIDE.index, id=1), {}, {"id_column": "ring"}),
    (
        WIDE.set_axis(["a1", "a2", "a3", "b1", "b2", "b3"], axis=1),
        {},
        {"occasion_columns": "a1:b3"},
    ),
    (pd.concat([pd.Series(WIDE.columns, name="id"), TURNED], axis=1), {}, {"date_column": "1"}),
    (
        LOG.assign(date="S" + (YEAR - 2010).astype(str)).rename(columns={"date": "k"}),
        {},
        {"date_column": "k"},
    ),
    (
        LOG.rename(columns={"id": "q"}).assign(
            q=NUMBER, w=NUMBER + 1000 * (NUMBER % 2) * (YEAR > 2013)
        ),
        {},
        {"id_column": "q"},
    ),
    (LOG.rename(columns={"id": "whale"}).assign(animal=NUMBER // 2), {}, {"id_column": "whale"}),
    (LOG.assign(id=LOG.groupby("date").cumcount(), fin=LOG["id"]), {}, {"id_column": "fin"}),
    (
        LOG.rename(columns={"date": "date a"}).assign(**{"date b": YEAR % 3 + 2020}),
        {},
        {"date_column": "date a"},
    ),
    (LOG.groupby("date")["id"].agg("/".join).reset_index(), {}, {"id_separator": "/"}),
    (LOG.assign(date=DAY.dt.strftime("%y/%m/%d")), {}, {"date_format": "year-first"}),
    (LOG.assign(date=DAY.dt.strftime("%Y%j")), {}, {"date_format": "%Y%j"}),
    (
        LOG.assign(date=DAY.dt.strftime("01/%m/%Y")),
        {"season": "05-01:09-30"},
        {"date_format": "day-first"},
    ),
    (LOG.assign(date=YEAR), {"season": "05-01:09-30"}, {"season": None}),
    (LOG.assign(date=YEAR), {"occasions": "month"}, {"occasions": None}),
    (with_rows(("K101", "2012")), {"season": "05-01:09-30"}, {"drop_conflicts": True}),
    (with_rows(("K101", "2012-02-30"), ("K102", "1912-06-01")), {}, {"drop_conflicts": True}),
    (LOG.assign(grade=3), {"min_quality": 2}, {"quality_column": "grade"}),
    (LOG.assign(q=3, quality=1), {"min_quality": 2}, {"quality_column": "q"}),
    (LOG.assign(q="good"), {"min_quality": "fair"}, {"quality_scale": "poor,fair,good"}),
    (LOG.assign(q=3), {"quality_column": "q"}, {"min_quality": 2}),
    (WIDE, {"occasion_columns": "2011"}, {"occasion_columns": "2011:2016"}),
    (NUMBERED, {"first_year": 2011, "intervals": "1,1,0.5,1,1"}, {"first_year": None}),
    (WIDE.rename_axis("whale").reset_index().assign(name="x"), {}, {"id_column": "whale"}),
    (LOG, {"where": ["date>=2015", "date<2013"]}, {"where": "date>=2011"}),
    (LOG, {"date_format": "soon"}, {"date_format": "year-first"}),
    (LOG, {"site_column": "history"}, {"site_column": None}),
    (NUMBERED.replace({0: 7}), {"unseen": 9}, {"occasion_columns": "t1:t6", "unseen": 7}),
    (("a.csv", LOG.to_csv(index=False)), {"encoding": "klingon"}, {"encoding": "cp1252"}),
]


@pytest.fixture
def attempt(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def attempt(given, options):
        if isinstance(given, tuple):
            given = read.file(given[1], given[0])
        return quietly(MISREAD / given if isinstance(given, str) else given, **options)

    return attempt


def require_advice(attempt, given, options, advice):
    with pytest.raises(InputError) as caught:
        attempt(given, options)
    assert any(f"--{key.replace('_', '-')}" in str(caught.value) for key in advice)


@pytest.mark.parametrize(("given", "options", "advice"), RIGHT)
def test_advice_that_gives_the_right_histories(attempt, given, options, advice):
    require_advice(attempt, given, options, advice)
    assert is_right(attempt(given, options | advice))


@pytest.mark.parametrize(
    ("given", "options"),
    [
        ("three_means_unseen.csv", {"counts": True}),
        ("two_means_unseen.csv", {"site_column": "history"}),
        ("two_means_unseen.csv", {"unseen": 1}),
        (LOG.assign(date=YEAR), {"season": "05-01:09-30", "drop_conflicts": True}),
        (LOG.assign(date=DAY.dt.strftime("%Y%j")), {"drop_conflicts": True}),
    ],
)
def test_the_wrong_option_gets_a_second_refusal(attempt, given, options):
    with pytest.raises(InputError):
        attempt(given, options)


def test_a_gap_that_is_declared(attempt):
    log = LOG.assign(date=YEAR.replace(2011, 1971))
    require_advice(attempt, log, {}, ["unsurveyed"])
    histories = attempt(log, {"unsurveyed": "1972:2011"})
    assert histories.seen[histories.surveyed].tolist() == WIDE.sum().tolist()


def test_a_sheet_that_is_chosen(attempt, tmp_path):
    book = openpyxl.Workbook(write_only=True)
    for title, log in (("all", LOG), ("some", LOG[::2])):
        sheet = book.create_sheet(title)
        for row in [list(log), *log.to_numpy().tolist()]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    for options in ({}, {"sheet": "other"}):
        require_advice(attempt, path, options, ["sheet"])
    assert is_right(attempt(path, {"sheet": "all"}))


def test_files_that_seem_to_keep_their_ids_in_different_columns():
    early, late = LOG[YEAR < 2014], LOG[YEAR >= 2014]
    logs = [
        early.assign(whale=range(len(early))),
        late.assign(whale=late["id"], id=range(len(late))),
    ]
    with pytest.raises(InputError, match="--id-column"):
        quietly(logs)
    logs[0] = early.assign(whale=early["id"])
    assert is_right(quietly(logs, id_column="whale"))
