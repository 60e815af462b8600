"""Options that mend a table with a few bad rows: conflicts, comparisons and changes of ID."""

import numpy as np
import pandas as pd
import pytest

from resight import InputError
from resight._core.toml import file_format
from tests.histories.helpers import assert_same, lines, quietly, warned
from tests.histories.reading.reference import DAY, LOG, NUMBER, WIDE, YEAR, is_right, with_rows

ANIMALS = lines(
    "id,sex,birth,death,mother,first_calving",
    "K102,F,1990,,,",
    "K103,M,1990,2012,,",  # Seen later.
    "K104,F,2015,,,",  # Seen earlier.
    "K105,F,2011,,K102,",
    "K106,M,2011,,K102,",  # A twin.
    "K107,F,2010,,K103,",  # Its mother is male.
    "K108,F,2009,,Nobody,",
    "K109,F,2001-02-30,,,",
    "K110,F,1999,,,",
    "K110,M,1999,,,",
    "K101,F,2001,2015,,2002",  # Too young.
)


def test_conflicts_are_set_aside_and_listed(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = read.file(with_rows(("K101", "2012")).to_csv(index=False), "log.csv")
    options = {"animals": read.file(ANIMALS, "animals.csv"), "season": "05-01:09-30"}
    with pytest.raises(InputError, match="--drop-conflicts") as caught:
        quietly(log, **options)
    histories = quietly(log, **options, drop_conflicts=True)
    listed = pd.read_csv("log_conflicts.csv")
    assert sorted(listed["set_aside"]) == [
        *(
            "birth",
            "date",
            "death",
            "first calving",
            "mother",
            "mother",
            "mother",
            "sex",
            "sighting",
        )
    ]
    assert all(problem in str(caught.value) for problem in listed["problem"])
    assert warned(histories, "conflicts_set_aside", "mother (3)", "log_conflicts.csv")
    assert is_right(histories)
    assert sum(histories.provenance.rows.values()) == len(LOG) + 1
    lives = histories.biographies
    np.testing.assert_equal(lives.born_from[1:4], [1990, 1990, np.nan])
    assert lives.mother[4:8].tolist() == [1, -1, -1, -1]
    assert (lives.sex[9], lives.born_from[9]) == ("", 1999)
    assert histories.dead_by[:3].tolist() == [5, -1, -1]


def test_tables_that_number_their_animals_differently(real_data, tmp_path):
    folder = real_data / "sharkbay-mcentee"
    for drop in (False, tmp_path / "c.csv"):
        with pytest.raises(InputError, match="too many to set aside") as caught:
            quietly(
                folder / "BaSTA_data.csv", animals=folder / "lifespan_data.csv", drop_conflicts=drop
            )
        assert "--drop-conflicts" not in str(caught.value)


def test_births_of_other_animals_are_not_set_aside(tmp_path):
    animals = pd.DataFrame({"id": LOG["id"].unique(), "birth": [2000, 2017] * 15})
    with pytest.raises(InputError, match="15 such conflicts among 30 animals"):
        quietly(LOG, animals=animals, drop_conflicts=tmp_path / "c.csv")


def test_where_the_conflicts_are_written(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = read.file(text := with_rows(("K101", "2012-02-30")).to_csv(index=False), "log.csv")
    for yes in (1, np.True_):
        assert quietly(log, drop_conflicts=yes).provenance.options["drop_conflicts"] is True
    with pytest.raises(InputError, match="write over"):
        quietly(log, drop_conflicts=log)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "log_conflicts.csv"]
    assert log.read_bytes() == text.encode()


def test_two_data_frames_keep_their_own_columns():
    animals = pd.DataFrame({"id": WIDE.index, "mass": range(30), "birth": 2000})
    assert quietly(WIDE, animals=animals).traits["mass"].tolist() == list(range(30))


def test_a_removal_that_is_contradicted(tmp_path):
    log = LOG.assign(removed=LOG.index == 0)
    assert not quietly(log, drop_conflicts=tmp_path / "c.csv").removed.any()
    assert pd.read_csv(tmp_path / "c.csv")["set_aside"].tolist() == ["removal"]
    quietly(LOG, drop_conflicts=tmp_path / "none.csv")
    assert not (tmp_path / "none.csv").exists()


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y %H:%M", "%Y%m%d", ""]
)
def test_comparisons_against_pandas(form):
    dates = DAY.dt.strftime(form) if form else (DAY - pd.Timestamp("1899-12-30")).dt.days
    log = LOG.assign(date=dates, size=(NUMBER / 10).mask(NUMBER == 130), side=NUMBER % 3)
    for where, keep in [
        ("date>=2013", YEAR >= 2013),
        ("date > 2012, date<=2015", (YEAR > 2012) & (YEAR <= 2015)),
        ("date<2015-07-19", DAY < "2015-07-19"),
        (["size>10.5", "side!=2"], (log["size"] > 10.5) & (log["side"] != 2)),
        ("side!=0,1", log["side"] == 2),
    ]:
        assert_same(quietly(log, where=where), quietly(log[keep]))


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("id>=5", "row 1: .*'K102' is no number"),
        ("date>=soon", "Compare with a number"),
        ("id!=Z", "no row"),
        ("date=>2013", "no row"),
        ("date>=2013-06-15", "day-first or month-first"),
    ],
)
def test_comparisons_that_cannot_be_made(where, words):
    with pytest.raises(InputError, match=words):
        quietly(LOG.assign(date=DAY.dt.strftime("01/%m/%Y")), where=where)


def test_a_table_of_id_changes():
    names = LOG["id"].mask((NUMBER == 102) & (YEAR < 2015), "T" + YEAR.astype(str))
    changes = pd.DataFrame({"New ID": ["K102", "T2012"], "Old ID": ["T2012", "T2011"]})
    animals = pd.DataFrame(
        {"id": ["T2011", "K105"], "birth": [1990, 2011], "mother": ["", "T2012"]}
    )
    deaths = pd.DataFrame({"id": ["T2011"], "death": [2016]})
    histories = quietly(LOG.assign(id=names), id_changes=changes, animals=animals, deaths=deaths)
    assert_same(histories, quietly(LOG), apart_from=["groups"])
    assert (histories.biographies.born_from[1], histories.biographies.mother[4]) == (1990, 1)
    for old, new, words in [
        (["K101", "K102"], ["K102", "K101"], "circle"),
        (["K101", "K101"], ["K102", "K103"], "both"),
        (["Z"], ["K101"], "former ID of this log"),
    ]:
        with pytest.raises(InputError, match=words):
            quietly(LOG, id_changes=pd.DataFrame({"old": old, "new": new}))


def test_the_format_of_a_file_of_settings():
    assert (file_format({}, 2, "a"), file_format({"format": 2}, 2, "a")) == (1, 2)
    for value, words in [("1", "without quotes"), (True, "whole number"), (3, "Upgrade")]:
        with pytest.raises(InputError, match=words):
            file_format({"format": value}, 2, "a")
