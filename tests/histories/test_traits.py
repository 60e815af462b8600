"""What is known of each animal for a model's terms, and what a log says of poor photographs."""

import pickle

import numpy as np
import pytest

from resight import Histories, InputError
from tests.histories.helpers import lines, quietly, stored, warned

LOG = lines(
    "id,date,Gender,Pod,Length (m),observer",
    'a,2001-05-01,,K,"2,5",Jo',
    "a,2002-05-01,female,k,,Al",
    "b,2002-05-01,M,,3,Al",
    "b,2003-05-01,M,NA,3,Al",
    "c,2003-05-01,0,J,,Jo",
)


def plain(histories):
    return {name: values.tolist() for name, values in histories.traits.items()}


def test_columns_of_a_log_that_are_constant_within_animals(read):
    sexes = ["F", "M", ""]
    expected = {
        "sex": sexes,
        "Gender": sexes,
        "Pod": ["k", "", "J"],
        "Length (m)": [2.5, 3, np.nan],
    }
    histories = read(LOG)
    for same in (histories, stored(histories, read.folder), pickle.loads(pickle.dumps(histories))):
        np.testing.assert_equal(plain(same), expected)
        assert same.group_column == "Gender"
        with pytest.raises(ValueError, match="read-only"):
            same.traits["Pod"][0] = "L"
        with pytest.raises(TypeError):
            same.traits["Pod"] = ["L"] * 3
    assert plain(histories.select(ids=["b", "c"]))["Pod"] == ["", "J"]
    assert plain(histories.edit(survived="a"))["sex"] == sexes
    assert read(LOG, groups="none").group_column is None
    assert plain(read(LOG, groups="none"))["sex"] == sexes


def test_a_column_must_be_constant_across_files_too(read):
    later = read.file(lines("id,date,Pod,Length (m)", "a,2004-05-01,L,2.50"), "later.csv")
    assert set(quietly([read.file(LOG), later]).traits) == {"sex", "Gender", "Length (m)"}


def test_a_table_of_animals(read):
    rows = ("id,birth,entangled,observer", "c,2000,2002,x", "a,,,y", "a,,,z", "ghost,,1999,x")
    histories = read(LOG, animals=read.file(lines(*rows), "animals.csv"))
    np.testing.assert_equal(histories.traits["entangled"], [np.nan, np.nan, 2002])
    assert plain(histories)["observer"] == ["", "", "x"]
    assert warned(histories, "trait_differs", "'observer'", "'a'")
    assert "birth" not in histories.traits


def test_covariates_of_ready_made_histories(read):
    inp = read("/* group 1=Males, group 2=Females */\n110 2 0 1.5;\n011 0 1 .;\n", "a.inp")
    np.testing.assert_equal(plain(inp), {"cov1": [1.5, 1.5, np.nan], "sex": ["M", "M", "F"]})
    assert inp.group_column == "group"
    assert plain(read("ch,freq,mass\n110,2,7\n011,1,8\n")) == {"mass": [7, 7, 8]}
    assert plain(read("H: S: $COV:age\n110 1 old\n011 1 NA\n", "a.txt")) == {"age": ["old", ""]}


def test_a_word_among_numbers_is_named(read):
    rows = (f"110,{mass}" for mass in (7, 8, 9, 10, 11, "about 12"))
    assert any("'about 12'" in note for note in read(lines("ch,mass", *rows)).provenance.notes)


def test_deer_mice(real_data):
    mice = quietly(real_data / "deermice/deermice.csv")
    first = {name: values[:2] for name, values in plain(mice).items()}
    assert first == {"sex": [0, 1], "age": ["y", "y"], "weight": [12, 15]}


def test_traits_given_as_arrays():
    traits = {"size": [1, None], "pod": ["K", None]}
    histories = Histories.from_array([[1, 1], [0, 1]], traits=traits, groups=["male", "?"])
    np.testing.assert_equal(
        plain(histories), {"size": [1, np.nan], "pod": ["K", ""], "sex": ["M", ""]}
    )
    with pytest.raises(InputError, match="'size' needs 1 values"):
        Histories.from_array([[1, 1]], traits=traits)


def test_animals_that_were_photographed_on_other_occasions(read):
    rows = [
        *("a,1999-05-01,1,3", "a,2002-05-01,2,3"),  # It gained marks.
        *("b,2001-05-01,2,3", "b,2002-05-01,2,3", "b,2003-05-01,2,3"),
        *("c,2001-05-01,2,1", "c,2003-05-01,2,3"),  # A poor photograph.
        *("d,2003-05-01,2,3", "d,2003-06-01,1,3"),  # The same occasion.
    ]
    histories = read(lines("id,date,D,quality", *rows), min_distinctiveness=2, min_quality=2)
    assert histories.photographed_otherwise.tolist() == [True, False, True, False]
    assert histories.summary()["crossed_threshold"] == 2
    back = stored(histories.select(ids=["c", "d"]), read.folder)
    assert back.photographed_otherwise.tolist() == [True, False]


def test_the_marked_share_and_its_error_between_encounters(read):
    rng = np.random.default_rng(0)
    sizes = rng.integers(3, 20, 60)
    marked = rng.binomial(sizes, rng.beta(3, 2, 60))
    rows = [
        f"{f'A{rng.integers(80)},2' if k < marked[e] else ',1'},3,{2001 + e // 20}-05-01,{e % 20}"
        for e, size in enumerate(sizes)
        for k in range(size)
    ]
    content = lines("id,D,quality,date,encounter", *rows, *[",1,1,2001-05-01,0"] * 50)
    histories = read(content, min_distinctiveness=2, min_quality=2)
    estimate, error = stored(histories, read.folder)._marked_share()
    again = rng.integers(60, size=(4000, 60))
    assert estimate == pytest.approx(marked.sum() / sizes.sum())
    assert error == pytest.approx(np.std(marked[again].sum(1) / sizes[again].sum(1)), rel=0.05)
    for options in ({}, {"min_distinctiveness": 1}):
        with pytest.raises(InputError, match="give the share as a number"):
            read(content, **options)._marked_share()
