import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError
from tests.histories.helpers import assert_same, lines, log, quietly, strings, warned


def animals(read, *rows, data=None, **options):
    return read(data or log(), animals=read.file(lines(*rows), "animals.csv"), **options)


def refusal(read, *rows, data=None, **options):
    with pytest.raises(InputError) as caught:
        animals(read, *rows, data=data, **options)
    return str(caught.value)


def births(histories):
    limits = zip(histories.biographies.born_from, histories.biographies.born_to, strict=True)
    return [None if np.isnan(first) else (first, last) for first, last in limits]


@given(seed=st.integers(0, 2**32))
def test_a_simulated_pedigree_comes_back_from_either_shape(seed):
    rng, years = np.random.default_rng(seed), range(2000, 2015)
    truth = [{"id": f"w{k}", "sex": "F", "birth": 1985 + k, "mother": None} for k in range(4)]
    for year in years:
        for mother in [x for x in truth if x["sex"] == "F" and year - x["birth"] >= 6]:
            if rng.random() < 0.3:
                calf = {"id": f"w{len(truth)}", "sex": rng.choice(["F", "M"]), "birth": year}
                truth.append(calf | {"mother": mother["id"]})
    seen = {
        (x["id"], y)
        for x in truth
        for y in years
        if y >= x["birth"] and (x["id"] == "w0" or rng.random() < 0.5)
    }
    table = pd.DataFrame(truth).sample(frac=1, random_state=0)
    from_log = quietly(pd.DataFrame(sorted(seen), columns=["id", "year"]), animals=table)
    marks = {str(y): [int((name, y) in seen) for name in table["id"]] for y in years}
    wide = table.assign(**marks, freq=np.any([*marks.values()], axis=0).astype(int))
    by_id = {x["id"]: x for x in truth}
    for histories in (from_log, quietly(wide)):
        lives, ids = histories.biographies, histories.ids
        assert births(histories) == [(by_id[name]["birth"],) * 2 for name in ids]
        assert lives.sex.tolist() == [by_id[name]["sex"] for name in ids] == [*histories.groups]
        assert [ids[i] if i >= 0 else None for i in lives.mother] == [
            by_id[name]["mother"] if by_id[name]["mother"] in ids else None for name in ids
        ]
        calvings = {(ids[i], histories.labels[t]) for i, t in np.argwhere(lives.calved)}
        assert calvings == {(x["mother"], x["birth"]) for x in truth} & seen


@pytest.mark.parametrize(
    "rows",
    [
        ["id,sex,birth,death,mother", "007,M,,2002,", "A12,F,1990,,", "José,,2001,,A12"],
        [
            "Whale;Gender;DOB;Date of death;Mom ID",
            "007;male;NA;13.12.2002;?",
            "A12;\u2640;01.02.1990;;0",
            "José;U;2001;0;A12",
        ],
        [
            "animal,sexF1M2,YearBorn,Died,dam",
            "007,2,0,2002,",
            "A12,1.0,1990.0,,",
            "José,0,2001,,A12",
        ],
        [
            "ID,Sex (1=male 2=female),born,death,mother",
            "007,1,,2002,",
            "A12,2,1 990,,",
            "José,,2001,,A12",
        ],
        [
            "ID,SexFemale,SexMale,Birth,Death,Mother",
            "007,0,1,0,2002,0",
            "A12,1,0,1990,0,0",
            "José,0,0,2001,0,A12",
        ],
    ],
)
def test_headings_and_codes(read, rows):
    histories = animals(read, *rows)
    assert histories.biographies.sex.tolist() == ["M", "F", ""]
    assert births(histories) == [None, (1990, 1990), (2001, 2001)]
    assert np.argwhere(histories.biographies.calved).tolist() == [[1, 0]]
    assert (histories.dead_by.tolist(), histories.warnings) == ([2, -1, -1], ())


def test_numbers_for_the_sexes_are_not_guessed(read):
    histories = animals(read, "id,sex,birth", "007,1,1990", "A12,2,", "José,F,")
    assert histories.biographies.sex.tolist() == ["", "", "F"]
    assert warned(histories, "sex_unread", "'1', '2'")


def test_limits_of_birth(read):
    ranged = animals(read, "id,birth", "007,1990-1993", "A12,<1980", "José,>1999")
    assert births(ranged) == [(1990, 1993), None, (1999, 2002)]
    assert warned(ranged, "birth_one_limit", "'A12'")
    rows = [
        "id,birth,birth_min,latest birth",
        "007,1991,1990,1993",
        "A12,1985,,",
        "José,,2000,2009",
    ]
    assert births(animals(read, *rows)) == [(1990, 1993), (1985, 1985), (2000, 2002)]
    assert "row 5: the earliest birth of 'B'" in refusal(read, *rows, "B,1980,1990,1993")


def test_dates_of_birth_follow_the_occasions(read):
    rows = ["id,birth,mother", "A12,1990,", "José,2001-11-20,007", "007,1990-06-01,"]
    seasonal = animals(read, *rows, season="03-01:10-31")
    assert births(seasonal) == [(1990, 1990), (1990, 1990), (2002, 2002)]
    assert seasonal.biographies.calved[0].tolist() == [False, True, False, False]
    monthly = animals(read, *rows, occasions="month")
    assert births(monthly)[1:] == [(1990, 1990 + 364 / 365), (2001 + 323 / 365,) * 2]
    assert [monthly.labels[t] for t in np.flatnonzero(monthly.biographies.calved[0])] == ["2002-03"]


def test_every_contradiction_comes_in_one_pass(read):
    message = refusal(
        read,
        "id,sex,birth,death,mother,first_calving",
        "007,M,2002,,,",
        "A12,F,1995,,,2001",
        "José,F,2000,,007,",
        "c1,,1997,,A12,",
        "c2,,2004,,A12,",
        "c3,,2004,2003,A12,",
        "c4,,2004,,Q,",
        "c5,F,1980,1999,c5,",
        "c6,,2001,,c5,",
        "José,M,,,,",
        "c7,,2001-02-30,,,",
    )
    for part in (
        "row 2: '007' is born in 2002, but was seen before that, in 2001",
        "row 4: '007' has a calf in 2000, but is male",
        "row 5: 'A12' has a calf in 1997, but is too young",
        "row 5: 'A12' has a calf in 1997, but first calves in 2001",
        "row 7: 'A12' has two calves in 2004, 'c3' and 'c2'",
        "row 7: 'c3' dies before its birth",
        "row 8: the mother of 'c4' is 'Q'",
        "row 9: 'c5' is its own mother",
        "row 10: 'c5' has a calf in 2001, but had died",
        "row 11: the sex of 'José' differs",
        "row 12: '2001-02-30' is not a possible date",
    ):
        assert message.count(part) == 1


def test_tables_that_cannot_be_used(read):
    assert "has only IDs" in refusal(read, "id,", "007,")
    assert "names none of the animals" in refusal(read, "id,sex", "7,F")
    assert "'12' under 'birth' is not a year" in refusal(read, "id,birth", "007,12")
    assert "one column" in refusal(read, "id,birth date,birth year", "007,1990-05-01,", "A12,,1991")
    assert "--first-year" in refusal(read, "id,birth", "a,1990", data="id,ch\na,101\nb,011\n")


def test_the_missing_are_counted(read):
    rows = ["id,birth,mother", "007,1990,", "Ghost,2001,007", ",2004,A12", "Late,2002,A12"]
    histories = animals(read, *rows)
    assert warned(histories, "animals_unlisted", "2 animals", "'A12', 'José'")
    assert warned(histories, "animals_unseen", "2 animals", "'Ghost', 'Late'")
    assert warned(histories, "calving_unseen", "'A12' in 2002")
    assert np.argwhere(histories.biographies.calved).tolist() == [[0, 0], [1, 3]]
    assert "Taken as female, having calved: '007', 'A12'." in histories.provenance.notes


def test_first_calvings_count_only_among_other_calvings(read):
    rows = ["id,birth,mother,first_calving", "007,1990,,2001"]
    assert not animals(read, *rows).biographies.calved.any()
    assert animals(read, *rows, "José,2002,007,").biographies.calved[0].tolist() == [1, 1, 0, 0]


def test_yearly_states(read):
    content = lines("id,sex,2001,2002,2004", "a,F,V,0,V", "b,M,S,S,0")
    histories = read(content)
    assert strings(histories) == {"a": "1001", "b": "1100"}
    assert np.argwhere(histories.biographies.calved).tolist() == [[0, 0], [0, 3]]
    assert "'A' under '2002'" in read.error(content.replace("S,S", "S,A"))


def test_a_wide_table_is_read_without_columns_that_contradict_it(read):
    content = lines("id,birth,death,2001,2002,2003", "a,2002,,1,0,1", "b,,2002,1,1,0")
    histories = read(content)
    assert warned(histories, "lives_unused", "row 2: 'a'")
    assert (histories.biographies, histories.dead_by.tolist()) == (None, [-1, -1])
    assert "seen before" in read.error(content, animals=read.folder / "data.csv")
    assert read(content, animals="none").warnings == ()


def test_right_whales(real_data):
    wide = quietly(real_data / "narw/whales_2024.csv")
    summary, lives = wide.summary(), wide.biographies
    assert [(lives.sex == sex).sum() for sex in ("M", "F", "")] == [390, 331, 40]
    assert (summary["biographies"]["births"], summary["suggested_model"]["name"]) == (481, "ages")
    assert warned(wide, "deaths_unused", "4 recorded deaths")
    assert summary["deaths"] == 74 - 4
    bare = pd.read_csv(real_data / "narw/whales_2024.csv").filter(regex=r"^id$|\d")
    joined = quietly(bare, animals=real_data / "narw/whale_table_2024.csv")
    assert_same(joined, wide, apart_from=["groups"])
    assert births(joined) == births(wide)
    calved = quietly(real_data / "narw-calving/yearly_states.csv").biographies.calved
    assert (calved.sum(), calved.any(axis=1).sum()) == (336, 138)


def test_a_census_of_killer_whales(real_data):
    table = pd.read_csv(real_data / "srkw/orca.csv")
    lives = zip(table["animal"], table["birth"], table["death"].fillna(2025), strict=True)
    rows = [(name, y) for name, born, died in lives for y in range(max(born, 1976), int(died) + 1)]
    census = pd.DataFrame(rows, columns=["id", "year"])
    with pytest.raises(InputError, match=r"^[^\n]*'K036' has a calf in 2025, but is male.*$"):
        quietly(census, animals=real_data / "srkw/orca.csv")
    table.loc[table["animal"] == "K036", "sexF1M2"] = 1
    calved = quietly(census, animals=table).biographies.calved
    intervals = np.concatenate([np.diff(np.flatnonzero(row)) for row in calved])
    assert (len(intervals), intervals.mean()) == (92, pytest.approx(5.51, abs=0.005))
