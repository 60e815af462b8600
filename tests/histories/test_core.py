import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from resight import Histories, InputError
from resight.histories.core import require_fittable
from resight.histories.storage import from_dataset
from tests.histories.helpers import assert_same, lines, quietly, stored, strings

FROZEN = Path(__file__).with_name("frozen")
SEEN = [[1, 0, 1, 0], [0, 1, 0, 0], [0, 1, 1, 1]]


def test_defaults_and_counts():
    histories = Histories.from_array(SEEN)
    assert (histories.ids, histories.labels) == (("1", "2", "3"), (1, 2, 3, 4))
    assert histories.first.tolist() == [0, 1, 1]
    assert histories.last.tolist() == histories.alive_until.tolist() == [2, 1, 3]
    assert histories.seen.tolist() == [1, 2, 2, 1]
    assert histories.new.tolist() == [1, 2, 0, 0]
    assert str(histories) == "Histories: 3 animals, 4 occasions (1 to 4), 6 identifications"


def test_arrays_are_frozen_copies_even_after_pickling():
    given = np.array(SEEN, bool)
    histories = Histories.from_array(given)
    given[0] = False
    for copy in (histories, pickle.loads(pickle.dumps(histories))):
        assert copy.detections[0, 0]
        with pytest.raises(ValueError, match="read-only"):
            copy.detections[0, 0] = False


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detections": [1, 0]}, "shape"),
        ({"detections": [[1, 2]]}, "holds 2"),
        ({"detections": [[1, 1], [1]]}, "equal length"),
        ({"detections": [[1, 1], [0, 0]]}, "'2' is never identified"),
        ({"ids": "aab"}, "repeats 'a'"),
        ({"labels": [1, 2]}, "need 4"),
        ({"intervals": [1, 0, 1]}, "above 0"),
        ({"surveyed": [1, 1, 1, 0]}, "Occasion 4"),
        ({"alive_until": [1, 1, 3]}, "after its alive_until"),
        ({"dead_by": [2, -1, -1]}, "its dead_by"),
        ({"dead_by": [4, -1, -1]}, "from 0 to 3"),
        ({"dead_by": [3, -1, -1], "removed": [1, 0, 0]}, "both removed"),
        ({"alive_until": [3, 1, 3], "removed": [1, 0, 0]}, "after its removal"),
        ({"groups": "ab"}, "one per animal"),
    ],
)
def test_contradictions_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Histories.from_array(**{"detections": SEEN} | options)


def test_only_fitting_needs_occasions_and_recaptures():
    with pytest.raises(InputError, match=r"(?s)Too few occasions.*No recaptures"):
        require_fittable(Histories.from_array([[1, 0], [0, 1]]))


@pytest.mark.parametrize("season", [None, "03-01:10-31"])
def test_a_log_survives_netcdf(read, season):
    rows = lines(
        "id,date,encounter,lat,lon,sex",
        "Zoë,2001-05-01,e1,1.5,2.5,F",
        "NA,2001-05-01,e1,,,",
        "007,2002-06,,,,",
        "Zoë,2004-05-01,e2,1.5,2.5,F",
        "007,2002-12-01,e3,,,",
    )
    deaths = pd.DataFrame({"id": ["007"], "date": ["2003-04-01"]})
    histories = read(rows, season=season, deaths=deaths, use_out_of_season=True, drop_ids=["x"])
    back = stored(histories, read.folder)
    assert_same(back, histories)
    assert back.warnings == histories.warnings != ()
    assert back.provenance == histories.provenance
    assert back.use_out_of_season
    pd.testing.assert_frame_equal(back.sightings, histories.sightings)


def test_text_labels_and_edits_survive_netcdf(tmp_path):
    histories = Histories.from_array(SEEN, labels="abcd", intervals=[1, 0.5, 2], simulated=True)
    edited = histories.edit(survived="2")
    assert_same(stored(edited, tmp_path), edited)


def test_files_of_format_1_stay_readable():
    dataset = xr.load_dataset(FROZEN / "histories-1.nc", engine="h5netcdf")
    for histories in (from_dataset(dataset), quietly(FROZEN / "histories-1.inp")):
        assert strings(histories) == {"A": "1001", "B": "0100"}
        assert histories.labels == (2001, 2002, 2003, 2004)
        assert histories.surveyed.tolist() == [True, True, False, True]
        assert histories.groups == ("F", "M")
        assert histories.simulated
    assert str(from_dataset(dataset).sightings["date"][0].date()) == "2001-05-01"
    with pytest.raises(InputError, match="Upgrade"):
        from_dataset(dataset.assign_attrs(histories_format=4))
