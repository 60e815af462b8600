import pytest

from resight import Histories, InputError
from tests.histories.helpers import assert_same, log, quietly, strings, warned

STUDY = Histories.from_array(
    [[1, 1, 0, 0, 0], [1, 0, 0, 1, 1], [0, 1, 0, 1, 0], [0, 0, 0, 0, 1]],
    ids="abcd",
    labels=range(2001, 2006),
    surveyed=[1, 1, 0, 1, 1],
    dead_by=[3, -1, -1, -1],
    removed=[0, 0, 1, 0],
    groups="FMFM",
)


def test_selecting_animals():
    females = STUDY.select(group="F")
    assert strings(females) == {"a": "11000", "c": "01010"}
    assert (females.dead_by.tolist(), females.removed.tolist()) == ([3, -1], [False, True])
    assert STUDY.select(ids=["d", "b"]).groups == ("M", "M")


def test_a_window_forgets_what_happened_after_it():
    early = STUDY.select(end=2003)
    assert strings(early) == {"a": "110", "b": "100", "c": "010"}
    assert (early.dead_by == -1).all()
    assert not early.removed.any()
    late = STUDY.select(start=2002)
    assert (late.dead_by[0], late.alive_until.tolist()) == (2, [0, 3, 2, 3])


def test_selecting_cuts_the_log_too(read):
    effort = read(log()).select(ids="007", end=2002).effort()
    assert effort["encounters"].tolist() == [2, 1]


def test_had_they_lived_or_died():
    edited = STUDY.edit(survived=["a", "c"], died={"b": 2004})
    assert strings(edited) == {"a": "11011", "b": "10010", "c": "01011", "d": "00001"}
    assert (edited.dead_by == -1).all()
    assert not edited.removed.any()
    assert edited.alive_until.tolist() == [4, 3, 4, 4]
    assert strings(STUDY)["a"] == "11000"


def test_single_cells():
    edited = STUDY.edit(seen={"d": 2001}, not_seen={"b": [2004, 2005]})
    assert (strings(edited)["d"], strings(edited)["b"]) == ("10001", "10000")


@pytest.mark.filterwarnings("ignore::resight.DataWarning")
@pytest.mark.parametrize("kind", ["csv", "inp"])
def test_edits_are_never_mistaken_for_field_data(tmp_path, kind):
    edited = STUDY.edit(survived="a").edit(died={"b": 2001})
    getattr(edited, f"to_{kind}")(tmp_path / f"out.{kind}")
    back = quietly(tmp_path / f"out.{kind}")
    assert_same(back, edited)
    assert "(edited)" in str(back)
    assert warned(back, "edited", "'b' dies in 2001")


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("select", {"group": "X"}, "Use one of: F, M"),
        ("select", {"ids": "d", "end": 2002}, "No animal is left"),
        ("edit", {}, "nothing to edit"),
        ("edit", {"survived": "z"}, "no animal 'z'"),
        ("edit", {"died": ["b"]}, "map IDs to occasions"),
        ("edit", {"died": {"b": 1990}}, "no occasion '1990'"),
        ("edit", {"died": {"d": 2002}}, "never identified"),
        ("edit", {"died": {"a": 2004}}, "unchanged"),
        ("edit", {"seen": {"b": 2003}}, "not surveyed"),
        ("edit", {"seen": {"c": 2005}}, "when removed"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(InputError, match=message):
        getattr(STUDY, method)(**options)
