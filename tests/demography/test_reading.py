import pandas as pd
import pytest

from resight import DataWarning, InputError
from resight.demography import Ages, read_ages


@pytest.fixture
def read(tmp_path):
    def run(text, codec="utf-8", **options):
        (tmp_path / "ages.csv").write_bytes(text.encode(codec))
        return read_ages(tmp_path / "ages.csv", **options)

    return run


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        ("age,deaths\n0.5,3\n2,0\n7,1\n", "utf-8"),
        ("Deaths; Age (years)\r\n3;0,5\r\n\r\n0;2\r\n1;7\r\n", "utf-8-sig"),
        ("Strandings by age\n\nAGE\tN\n0.5\t3\n2\t0\n7\t1", "utf-16"),
        ("age,n,deaths\n0.5,4,3\n2,1,0\n7,1,1\n", "utf-8"),
    ],
)
def test_counts_however_they_were_saved(read, text, codec):
    ages = read(text, codec)
    assert (ages.age.tolist(), ages.count.tolist()) == ([0.5, 2, 7], [3, 0, 1])
    assert not ages.followed


def test_data_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame({"age": [0, 1, 5], "deaths": [3, 2, 1]})
    frame.to_excel(tmp_path / "ages.xlsx", index=False)
    for source in (frame, frame.set_index("age"), tmp_path / "ages.xlsx"):
        assert read_ages(source).count.tolist() == [3, 2, 1]


def test_a_row_for_each_animal_by_sex(read):
    ages = read("id,sex,age\n1,F,3\n2,female,4\n3,M,5\n4,NA,6\n")
    assert ages.select(sex="Female").age.tolist() == [3, 4]
    with pytest.raises(InputError, match="'female', 'male', 'unknown'"):
        ages.select(sex="x")


def test_animals_followed_alive(read):
    ages = read("time,event,trunc.time\n3.5,dead,0\n9.1,FALSE,2.5\n4,1,1\n")
    assert ages.followed
    assert (ages.died.tolist(), ages.entry.tolist()) == ([True, False, True], [0, 2.5, 1])


def test_a_column_can_be_named_or_switched_off(read):
    ages = read("teeth,status\n3,mature\n4,calf\n", age_column="teeth", died_column="none")
    assert (ages.animals, ages.followed) == (2, False)


@pytest.mark.parametrize(
    ("text", "animals", "message"),
    [
        ("age,M\n0,27\n1,42\n2,80\n", 149, "took column 'M' as the deaths"),
        ("0,27\n1,42\n2,80\n", 149, "took column 'column 2' as the deaths"),
        ("age,deaths\n0,2\n1,3\nTotal,5\n", 5, "row 4 is a total"),
        ("id,age\na,2\nb,NA\nc,\n", 1, "left out 2 animals without an age, starting at row 3"),
        ("age,deaths\n1,2\nunknown,17\n", 2, "left out 17 animals"),
        ("id,age\na,2.5\nb,4\nTotal,6.5\n", 2, "row 4 is a total"),
        ("age,censored\n2.5,0\n4,1\n", 2, "'censored' was not used"),
    ],
)
def test_nothing_is_assumed_silently(read, text, animals, message):
    with pytest.warns(DataWarning, match=message):
        ages = read(text)
    assert ages.animals == animals
    assert message in repr(ages)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("years,deaths\n1,2\n", "no column named age.*years, deaths"),
        ("age,deaths\n", "holds no ages"),
        ("age,deaths\n1,0\n", "no deaths"),
        ("age,deaths\n1,2\n20+,3\n", r"row 3: 'age' is '20\+'"),
        ("age,deaths\n-1,2\n", "row 2: 'age' is '-1'"),
        ("age,deaths\n1998,2\n", "from 0 to 250"),
        ("age,deaths\n1,2.5\n", "whole number of animals"),
        ("age,deaths\n1,2\n2,\n", "row 3: 'deaths' is empty"),
        ('age,deaths\n1,"1,000"\n', "thousands separator"),
        ("age (months),deaths\n1,2\n", "is in months"),
        ("age,age,deaths\n1,2,3\n", "Choose one with --age-column"),
        ("age,F,M\n0,1,2\n1,3,4\n2,5,6\n", r"--count-column .*\(age, F, M\)"),
        ("age,lx\n0,1\n1,.8\n2,.7\n3,.5\n4,.2\n5,.1\n", "looks like a table by age"),
        ("id,age\nQ1,2\nQ2,#REF!\n", "row 3: 'age' is '#REF!' for 'Q2'"),
        ("birth,death\n1990,1980\n", "row 2: the life that starts in '1990' ends before it"),
        ("age,status\n1,1\n2,2\n", "row 3: 'status' is '2'"),
        ("age,entry\n1,0\n2,3\n", "row 3: 'entry' is '3'"),
    ],
)
def test_bad_files_name_the_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": [1]}, "one value for each of the 2 ages"),
        ({"died": [0, 0]}, "no deaths"),
        ({"entry": [0, 9]}, "Row 2 enters at age 9"),
        ({"count": ["a", "b"]}, "Give numbers"),
    ],
)
def test_ages_from_python_are_checked(options, message):
    with pytest.raises(InputError, match=message):
        Ages([1, 2], **options)


def test_species_warn_and_can_be_parted(read):
    text = "species,age\nTt,3\nSf,4\nTt,5.5\n"
    with pytest.warns(DataWarning, match='where="species=Tt"'):
        assert (read(text).animals, read(text).verdict) == (3, "unreliable")
    one = read(text, where="species=Tt")
    assert (one.age.tolist(), [c.code for c in one.concerns]) == ([3, 5.5], ["filtered"])


def test_numbers_that_never_repeat_are_put_to_the_user(read):
    text = "n,age\n31,0\n12,0\n45,1\n7,2\n20,2\n"
    with pytest.raises(InputError, match=r"--count-column none.*--count-column 1"):
        read(text)
    assert [read(text, count_column=name).animals for name in ("none", "1")] == [5, 115]


def test_ages_from_dates_match_the_authors_own(real_data):
    table = pd.read_csv(real_data / "sharkbay-mcentee/lifespan_data.csv").query("event == 1")
    ages = read_ages(table[["Birth.Date", "Death.Date"]])
    assert [concern.code for concern in ages.concerns] == ["ages_from_dates"]
    assert ages.age == pytest.approx(table["time"].to_numpy(), abs=1 / 365)


def test_a_table_of_lives_with_only_a_header_is_called_empty(tmp_path):
    (path := tmp_path / "lives.csv").write_text("id,birth,death\n")
    with pytest.raises(InputError, match="has a header but holds no ages"):
        read_ages(path)
