import pickle

import pytest

from resight import DataWarning, Histories, InputError
from resight.histories.core import require_fittable
from tests.histories.helpers import (
    assert_same,
    assert_same_surveys,
    by_survey,
    log,
    quietly,
    stored,
    strings,
)

GIVEN = {
    "detections": [[1, 0, 0, 1], [1, 0, 1, 0], [0, 0, 1, 1]],
    "ids": "abc",
    "labels": range(2001, 2005),
    "intervals": [1, 1, 0.5],
    "surveyed": [1, 0, 1, 1],
    "surveys": [[1, 1, 0, 0, 0, 1], [0, 1, 0, 1, 0, 0], [0, 0, 1, 1, 0, 1]],
    "survey_occasions": [0, 0, 2, 2, 2, 3],
}
STUDY = Histories.from_array(**GIVEN)


def test_surveys_are_kept_as_given_and_cannot_be_changed():
    assert by_survey(STUDY) == {"a": "110001", "b": "010100", "c": "001101"}
    for copy in (STUDY, pickle.loads(pickle.dumps(STUDY))):
        assert copy.surveys.occasion.tolist() == GIVEN["survey_occasions"]
        with pytest.raises(ValueError, match="read-only"):
            copy.surveys.detections[0, 0] = False


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survey_occasions": None}, "go together"),
        ({"survey_occasions": [0, 2, 3]}, "one column per survey"),
        ({"survey_occasions": [0, 2, 0, 2, 2, 3]}, "never fall"),
        ({"survey_occasions": [0, 0, 1, 2, 2, 3]}, r"no other: \[0, 2, 3\]"),
        ({"survey_occasions": [0, 2, 2, 2, 2, 3]}, "animal 'a' was identified in occasion 2003"),
        ({"surveys": GIVEN["surveys"][:2]}, "Give 3, one per animal"),
    ],
)
def test_surveys_must_agree_with_the_occasions(options, message):
    with pytest.raises(InputError, match=message):
        Histories.from_array(**GIVEN | options)


def test_selecting_and_editing_carry_the_surveys():
    late = STUDY.select(ids=["a", "c"], start=2003)
    assert by_survey(late) == {"a": "0001", "c": "1101"}
    assert (late.surveys.occasion.tolist(), late.surveys.labels) == ([0, 0, 0, 1], tuple("3456"))
    edited = STUDY.edit(seen={"a": 2003}, not_seen={"c": 2003}, survived="b")
    assert by_survey(edited) == {"a": "110101", "b": "010101", "c": "000001"}


def test_only_histories_with_surveys_need_format_2(read):
    assert_same_surveys(stored(STUDY, read.folder), STUDY)
    monthly = read(log("A12,2001-01-05"), occasions="month", season="03-01:10-31")
    back = stored(monthly, read.folder)
    assert_same(back, monthly)
    assert_same_surveys(back, monthly)
    assert back.sightings.equals(monthly.sightings)
    assert back._years().tolist() == monthly._years().tolist()


def test_a_robust_design_is_written_as_mark_takes_it(tmp_path):
    path = tmp_path / "out.inp"
    assert STUDY.to_inp(path) == ()
    assert "time intervals = 0 1 1 0 0 0.5 */" in path.read_text()
    assert "/* c */ 0001101 1;" in path.read_text()
    for options in ({}, {"pool": "2,1,3,1"}, {"intervals": "0,1,1,0,0,0.5"}):
        back = quietly(path, **options)
        assert_same(back, STUDY)
        assert_same_surveys(back, STUDY)
        assert back.warnings == ()
    assert strings(quietly(path, pool="3,4")) == {"a": "11", "b": "11", "c": "01"}


def test_a_log_is_written_by_survey_on_request(read):
    histories, path = read(log()), read.folder / "out.inp"
    with pytest.warns(DataWarning, match="unless surveys=True"):
        histories.to_inp(path)
    assert "/* 007 */ 1100 1;" in path.read_text()
    with pytest.warns(DataWarning, match="cannot hold: the dates"):
        histories.to_inp(path, surveys=True)
    assert_same_surveys(quietly(path), histories)
    with pytest.raises(InputError, match="no surveys"):
        Histories.from_array([[1, 1]]).to_inp(path, surveys=True)


def test_a_short_study_is_sent_to_the_robust_model():
    with pytest.raises(InputError, match=r"2 surveyed.*--model robust\.$"):
        require_fittable(STUDY.select(end=2003))
    with pytest.raises(InputError, match=r"1 surveyed.*--model robust\.$"):
        require_fittable(STUDY.select(end=2001))
    with pytest.raises(InputError, match="--pool for the columns"):
        require_fittable(Histories.from_array([[1, 1]]))
