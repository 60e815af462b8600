from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from resight import DataWarning, Histories, InputError
from resight.histories.storage import from_dataset
from tests.histories.helpers import by_survey, quietly, stored

FROZEN = Path(__file__).with_name("frozen")
LIVES = {
    "sex": ["M", "F", ""],
    "born_from": [np.nan, 1990, 2002],
    "born_to": [np.nan, 1992, 2003],
    "mother": [-1, -1, 1],
    "first_calving": [np.nan, 2001, np.nan],
    "calved": [[0, 0, 0], [1, 0, 1], [0, 0, 0]],
}


def study(**changes):
    seen = [[1, 1, 0], [1, 0, 1], [0, 0, 1]]
    return Histories.from_array(
        seen, ids="abc", labels=[2001, 2002, 2003], biographies=LIVES | changes
    )


def assert_lives(histories, expected):
    for name, values in expected.items():
        np.testing.assert_array_equal(getattr(histories.biographies, name), values, name)


def test_what_is_left_out_is_unknown():
    histories = Histories.from_array([[0, 1]], intervals=[0.5], biographies={"born_from": [1.25]})
    assert histories._years().tolist() == [1, 1.5]
    assert_lives(histories, {"born_to": [1.25], "sex": [""], "mother": [-1], "calved": [[0, 0]]})
    assert histories.select(start=2)._years().tolist() == [1.5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"age": [1, 2, 3]}, "has 'age'"),
        ({"mother": [1]}, "shape"),
        ({"sex": ["M", "female", ""]}, "'b' has a sex other"),
        ({"sex": ["M", "M", ""]}, "'b' is a male that calves"),
        ({"born_to": [np.nan, np.nan, 2003]}, "'b' has one limit"),
        ({"born_to": [np.nan, 2002, 2003]}, "'b' is identified before"),
        ({"born_to": [np.nan, 1980, 2003]}, "Swap"),
        ({"mother": [-1, 1, 3]}, "'b' needs another's row"),
        ({"calved": [[0, 0, 0], [0, 1, 0], [0, 0, 0]]}, "'b' has calved when not identified"),
    ],
)
def test_contradictions_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes)


def test_selecting_and_editing():
    assert_lives(
        study().select(start=2003),
        {"mother": [-1, 0], "calved": [[1], [0]], "born_from": [1990, 2002]},
    )
    assert_lives(study().select(ids=["a", "c"]), {"mother": [-1, -1], "sex": ["M", ""]})
    edited = study().edit(died={"b": 2001}, seen={"c": 2002})
    assert_lives(
        edited, {"born_to": [np.nan, 1992, 2002], "calved": [[0, 0, 0], [1, 0, 0], [0, 0, 0]]}
    )
    with pytest.raises(InputError, match="'c' is identified before its birth"):
        study().edit(seen={"c": 2001})


def test_storage_keeps_them_and_the_writers_say_that_they_do_not(tmp_path):
    assert_lives(stored(study(), tmp_path), LIVES)
    with pytest.warns(DataWarning, match="births, mothers and calvings"):
        study().to_csv(tmp_path / "out.csv")


def test_files_of_format_2_stay_readable():
    saved = from_dataset(xr.load_dataset(FROZEN / "histories-2.nc", engine="h5netcdf"))
    for histories in (saved, quietly(FROZEN / "histories-2.inp")):
        assert by_survey(histories) == {"A": "111", "B": "001"}
        assert histories.labels == ("2001-05", "2002-07")
        assert histories.surveys.labels == ("2001-05-01", "2001-05-03", "2002-07-02")
        assert histories.surveys.occasion.tolist() == [0, 0, 1]
    assert saved._years() == pytest.approx([2001 + 121 / 365, 2002 + 182 / 365])
    assert_lives(
        saved,
        {
            "sex": ["F", ""],
            "born_from": [1990, 2002],
            "mother": [-1, 0],
            "calved": [[0, 1], [0, 0]],
        },
    )
