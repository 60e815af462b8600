"""Sites: read from logs and tables, and kept through edits and saving."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from resight import Histories, InputError
from resight.histories.describing.describe import describe
from resight.histories.storage import from_dataset
from tests.histories.helpers import assert_same, lines, quietly, stored, warned

FROZEN = Path(__file__).parent / "frozen"
LOG = lines(
    "id,date,area,size",
    "a,2001-05-01,North,2.5",
    "a,2001-05-02,north,",
    "a,2001-06-01,South,2.5",
    "b,2001-06-01,South,3",
    "a,2002-05-01,North,2.5",
    "b,2002-05-01,North,3",
    "c,2002-05-01,North,",
    "a,2004-05-01,South,2.5",
    "b,2004-05-01,South,3",
    "c,2004-05-01,South,",
    "UNKNOWN,2004-07-01,North,9",
)
CODES = {"a": "AB0B", "b": "0BB0", "c": "A00A", "d": "B0A0"}


def coded(histories):
    signs = np.array([*histories.sites.names, "0"])
    return ["".join(name[0] for name in row) for row in signs[histories.sites.where]]


def test_a_log(read):
    histories = read(LOG, site_column="area")
    sites = histories.sites
    assert (sites.names, sites.column, sites.where.dtype) == (("North", "South"), "area", np.int8)
    assert coded(histories) == ["NN0S", "SN0S", "0N0S"]
    assert sites.days.tolist() == [[2, 1], [1, 0], [0, 0], [1, 1]]
    assert (sites.surveyed == (sites.days > 0)).all()
    assert warned(histories, "several_sites", "1 of 8")
    assert histories.verdict == "sound"
    assert histories.summary()["sites"]["moves"] == [[1, 3], [1, 0]]
    assert "to North  to South" in describe("", histories.summary())
    assert_same(read(LOG), histories)
    assert read(LOG).sites is None


def test_the_latest_breaks_a_tie_and_many_ties_are_serious(read):
    rows = [
        (name, f"{year}-0{month}-01", site)
        for year in (2001, 2002, 2003)
        for name, order in (("a", "XY"), ("b", "YX"))
        for month, site in enumerate(order, 1)
    ]
    histories = read(lines("id,date,site", *rows), site_column="site")
    assert coded(histories) == ["YYY", "XXX"]
    assert warned(histories, "sites_not_distinct", "100%")
    assert histories.verdict == "unreliable"


def test_survey_days_by_site(read):
    days = read.file(lines("date,area", "2002-08-01,south", "2001-05-01,North"), "days.csv")
    sites = read(LOG, site_column="area", survey_days=days).sites
    assert sites.days.tolist() == [[2, 1], [1, 1], [0, 0], [1, 1]]
    assert warned(read(LOG, site_column="area", survey_days=["2002-08-01"]), "days_without_site")


def test_a_stray_cell_is_not_taken_for_a_site_in_silence(read):
    def table(cell):
        return lines("2001,2002,2003", *["1,0,2", "2,1,0", "0,2,1"] * 10, f"1,{cell},0")

    assert read(table("2.00E+00"), site_column="history").sites.names == ("1", "2")
    assert warned(read(table("about 2"), site_column="history"), "rare_site", "'about 2'")
    assert "row 32: '#DIV/0!'" in read.error(table("#DIV/0!"), site_column="history")


def test_sites_by_month_and_in_pooled_years(read):
    assert coded(read(LOG, site_column="area", occasions="month"))[0] == "NSNS"
    assert coded(read(LOG, site_column="area", pool="2,1,1"))[:2] == ["N0S", "N0S"]


def test_rows_without_a_site_are_accounted_for(read):
    histories = read(LOG + "d,2002-05-01,,1\n", site_column="area")
    assert histories.provenance.reasons["dropped"]["no site"] == 1
    assert warned(histories, "rows_without_site", "row 13")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.inp", lines(*(f"{h} 1;" for h in CODES.values()))),
        ("a.csv", lines("id,ch", *CODES.items())),
        ("a.csv", lines("id,states", *CODES.items())),
        ("a.csv", lines("id,2001,2002,2003,2004", *((k, *h) for k, h in CODES.items()))),
        ("a.csv", lines("id,t1,t2,t3,t4", *((k, *h) for k, h in CODES.items()))),
        ("a.txt", lines("H: S:", *(f"{h} 1" for h in CODES.values()))),
        ("a.txt", lines("H:1 H:2 H:3 H:4 S:", *(" ".join(h) + " 1" for h in CODES.values()))),
        ("a.txt", lines(*(" ".join(h) + " 1" for h in CODES.values()))),
    ],
)
def test_histories_in_codes(read, name, content):
    histories = read(content, name, site_column="history")
    assert coded(histories) == list(CODES.values())
    assert histories.sites.surveyed.tolist() == [[1, 1], [0, 1], [1, 1], [1, 1]]
    assert histories.sites.days is None


def test_codes_in_a_column_for_each_day(read):
    header = "id,2001-05-01,2001-06-01,2002-05-01,2003-05-01"
    histories = read(lines(header, *((k, *h) for k, h in CODES.items())), site_column="history")
    assert coded(histories) == ["B0B", "BB0", "A0A", "BA0"]
    assert histories.sites.days.tolist() == [[1, 2], [1, 1], [1, 1]]


def test_at_most_twelve_sites(read):
    def log(sites):
        return lines("id,year,site", *(f"a,{2000 + k},S{k}" for k in range(1, sites + 1)))

    assert read(log(12), site_column="site").sites.names[-3:] == ("S10", "S11", "S12")
    assert "13 sites" in read.error(log(13), site_column="site")


def test_geese(real_data):
    geese = quietly(real_data / "geese/geese.inp", site_column="history")
    assert (geese.animals, geese.occasions, geese.sites.names) == (21_435, 6, ("1", "2", "3"))
    records = [line.split() for line in (real_data / "geese/geese.inp").read_text().splitlines()]
    assert coded(geese) == [r[0] for r in records if r for _ in range(int(r[1]))]


def test_edits_and_subsets_keep_sites(read):
    histories = read(LOG, site_column="area")
    assert coded(histories.select(ids=["b", "c"], start=2002)) == ["N0S", "N0S"]
    assert histories.select(start=2002, end=2002).sites.names == ("North",)
    assert coded(histories.edit(seen={"c": 2001}, died={"a": 2001})) == ["N000", "SN0S", "NN0S"]
    later = histories.edit(not_seen={"b": 2002}).edit(seen={"b": 2002})
    assert coded(later)[1] == "SN0S"  # South was not surveyed then.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"where": [[0, -1]]}, "for each identification"),
        ({"where": [[0, 2]]}, "for each identification"),
        ({"surveyed": [[1, 1], [1, 0]]}, "'B' is marked as not surveyed"),
        ({"names": ("A", "A")}, "each different"),
    ],
)
def test_sites_must_agree_with_the_detections(change, message):
    with pytest.raises(InputError, match=message):
        Histories.from_array([[1, 1]], sites={"names": ("A", "B"), "where": [[0, 1]]} | change)


def test_saved_sites_and_traits(read):
    histories = read(LOG, site_column="area")
    frozen = from_dataset(xr.load_dataset(FROZEN / "histories-3.nc", engine="h5netcdf"))
    for back in (stored(histories, read.folder), frozen):
        assert coded(back) == ["NN0S", "SN0S", "0N0S"]
        assert (back.sites.column, back.sites.days.sum(), back.sites.surveyed.sum()) == (
            "area",
            6,
            5,
        )
        np.testing.assert_equal(back.traits["size"], [2.5, 3, np.nan])
        assert {concern.code for concern in back.concerns} == {"placeholder_ids", "several_sites"}
