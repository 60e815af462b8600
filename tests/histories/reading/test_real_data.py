"""Other people's files, against the counts that were published or computed for them."""

from collections import Counter

import pytest

from resight import InputError
from tests.histories.helpers import assert_same, quietly, warned

READ = {
    "narw/sightings_NARW_1990-2022.csv": (33, [747]),
    "narw/sightings_NARW_1990-2023.csv": (34, [763]),
    "narw/sightings_NARW_1990-2024.csv": (35, [761]),
    "dipper/dipper.csv": (7, [141, 153]),
    "dipper/dipper.txt": (7, [141, 153]),
    "dipper/dipper.inp": (7, [141, 153]),
    "sharkbay-mcentee/BaSTA_data.csv": (35, [305, 317]),
    "sharkbay-uselessloop/mark_capture_histories.inp": (28, [304]),
    "mark-inp/read/ed.inp": (7, [141, 153]),
    "mark-inp/read/aa.inp": (8, [35, 93]),
    "mark-inp/read/age.inp": (7, [2100]),
    "mark-inp/read/age-transients-full.inp": (6, [1500, 1500]),
    "mark-inp/read/multi_group.inp": (5, [1400] * 4),
    "mark-inp/read/transient.inp": (8, [3500]),
    "mark-inp/read/capsid.inp": (13, [1189]),
    "mark-inp/read/chase.inp": (8, [191, 196]),
    "mark-inp/read/indcov1.inp": (8, [3499]),
    "mark-inp/read/edwardsandeberhardt.inp": (18, [76]),
    "mark-inp/read/robust.inp": (15, [991]),
}
REFUSED = {
    "mark-inp/refuse/mssurv.inp": "multi-state",
    "mark-inp/refuse/ms_gof.inp": "multi-state",
    "mark-inp/refuse/pass3mstrata5.inp": "multi-state",
    "mark-inp/refuse/MSJS.inp": "multi-state",
    "mark-inp/refuse/brownadt.inp": "dead-recovery matrix",
    "mark-inp/refuse/brownie.inp": "dead recoveries",
    "mark-inp/refuse/killdeer.inp": "nest survival",
    "mark-inp/refuse/nicholsmsoccupancy.inp": "occupancy",
    "finwhale-catrlog/events/2020 FIRS.csv": "has no IDs",
    "wildbook-template/WildbookStandardFormat.csv": "no rows",
    "sharkbay-mcentee/lifespan_data.csv": "neither dates nor histories",
}


@pytest.mark.parametrize("name", READ)
def test_counts(real_data, name):
    histories = quietly(real_data / name)
    sizes = sorted(Counter(histories.groups or [""] * histories.animals).values())
    assert (histories.occasions, sizes) == READ[name]


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(real_data, name):
    with pytest.raises(InputError, match=REFUSED[name]):
        quietly(real_data / name)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("blckduck", "other_kind_of_data"),
        ("ld1", "other_kind_of_data"),
        ("salamander", "all_zero_records"),
    ],
)
def test_lookalikes(real_data, name, hint):
    assert warned(quietly(real_data / f"mark-inp/lookalike/{name}.inp"), hint)


def test_losses_on_capture(real_data):
    for name, losses in [("capsid", 7), ("chase", 72)]:
        assert quietly(real_data / f"mark-inp/read/{name}.inp").removed.sum() == losses


def test_right_whales(real_data):
    histories = quietly(real_data / "narw/sightings_NARW_1990-2024.csv")
    assert histories.seen.sum() == 10_564
    assert histories.seen[[0, 20, 25, 34]].tolist() == [144, 421, 278, 349]


def test_useless_loop_pooled(real_data):
    path = real_data / "sharkbay-uselessloop/mark_capture_histories.inp"
    histories = quietly(path, pool="5,5,10,5,3", first_year=2007)
    assert histories.seen.tolist() == [105, 99, 186, 132, 96]
    assert histories.labels == (2007, 2008, 2009, 2010, 2011)


def test_fin_whales_from_one_file_or_seventeen(real_data):
    folder = real_data / "finwhale-catrlog"
    combined = quietly(folder / "sightings_combined.csv", drop_ids="UIS")
    assert combined.animals == 94
    assert combined.seen.tolist() == [5, 2, 1, 13, 5, 17, 17, 46, 29, 30, 31, 0, 0, 15]
    assert combined.surveyed.tolist() == [True] * 11 + [False, False, True]
    assert combined.provenance.reasons == {"dropped": {"ID is 'NA'": 51, "ID is 'UIS'": 7}}
    assert len(combined.sightings) == 504
    files = [path for path in (folder / "events").iterdir() if "FIRS" not in path.name]
    separate = quietly(files, drop_ids="UIS")
    assert_same(separate, combined)
    assert separate.sightings["longitude"].max() < -128


def test_female_dippers_against_the_r2ucare_vignette(real_data):
    dippers = quietly(real_data / "dipper/dipper.csv")
    assert dippers.m_array()["released"].tolist() == [22, 60, 78, 80, 88, 98]
    tests = dippers.select(group="Female").goodness_of_fit()
    assert tests["df"].tolist() == [5, 3, 4, 0, 12]
    # R2ucare rounds each component to three decimals before it adds them.
    assert tests["statistic"].tolist() == pytest.approx([4.985, 2.041, 3.250, 0, 10.276], abs=0.002)
    assert tests["p_value"].iloc[-1] == pytest.approx(0.592, abs=0.0005)
