import pytest

from tests.histories.helpers import lines, strings, warned

ROWS = ["1,0,1", "0,1,1", "1,1,0"]
NAMED = [f"{name},{row}" for name, row in zip("abc", ROWS, strict=True)]
HISTORIES = ["101", "011", "110"]


@pytest.mark.parametrize(
    "content",
    [
        lines("2001,2002,2003", *ROWS),
        lines("Whales of the bay", "X2001,X2002,X2003", *ROWS),
        lines("id,Y2001,Y2002,Y2003", *NAMED),
        lines(",1,2,3", *NAMED),
        lines(",0,1,2", *NAMED),
        lines("animal,occ1,occ2,occ3", *NAMED),
        lines("name,spring,summer,autumn", *NAMED),
        lines("id,2003,2002,2001", "a,1,0,1", "b,1,1,0", "c,0,1,1"),
        lines("id,2001,2002,2003", "a,x,,x", "b,,X,x", "c,x,x,"),
        lines("id;2001;2002;2003", "a;1,0;0,0;1,0", "b;FALSE;TRUE;TRUE", "c;1;1;0", "Total;2;2;2"),
        lines("id,t1,t2,t3,year,adult", *(f"{row},1999,1" for row in NAMED)),
        lines("id,2001,2002,2003,n", *(f"{row},2" for row in NAMED)),
        lines(*ROWS),
        lines(*NAMED),
        lines(*(f"{name},{row}" for name, row in zip((1001, 1010, 1100), ROWS, strict=True))),
        lines(*ROWS).replace(",", " "),
        lines(*HISTORIES),
        lines("ch", *HISTORIES),
        lines("Capture history,weight", *(f"'{row},1.5" for row in HISTORIES)),
        lines(*(f"W{k}\t{row}" for k, row in enumerate(HISTORIES))),
    ],
)
def test_layouts(read, content):
    assert list(strings(read(content)).values()) == HISTORIES


def test_columns_that_only_look_like_occasions(read):
    rows = ["a,0,2002,1,1,0,1,0", "b,0,0,0,1,1,0,1", "c,0,0,1,0,1,0,0"]
    content = lines("ID,Birth,Death,X2001,X2002,X2003,SexFemale,SexMale", *rows)
    histories = read(content)
    assert histories.labels == (2001, 2002, 2003)
    assert histories.groups == ("Female", "Male", "unknown")
    assert histories.dead_by.tolist() == [2, -1, -1]
    assert read(content, animals="none").dead_by.tolist() == [-1, -1, -1]
    assert read(content, deaths=read.folder / "data.csv").dead_by.tolist() == [2, -1, -1]


def test_a_mistyped_heading_does_not_vanish(read):
    content = lines("id,2001,2002,2003,20004", *(f"{row},1" for row in NAMED))
    assert warned(read(content), "occasion_ignored", "'20004'")
    assert warned(read(content.replace("20004", "")), "occasion_ignored")
    assert "several columns" in read.error(lines("id,2001,2002,2002", *NAMED))
    assert "limit of 500" in read.error(lines("id,2001,2002,2903", *NAMED))


def test_missing_years_and_values(read):
    skipping = read(lines("id,2001,2002,2004", *NAMED))
    assert skipping.surveyed.tolist() == [True, True, False, True]
    content = lines("id,2001,2002,2003,2004", "a,1,NA,0,1", "b,,NA,1,1", "c,1,NA,1,0")
    histories = read(content)
    assert histories.surveyed.tolist() == [True, False, True, True]
    assert warned(histories, "missing_marks", "1 missing value", "row 3")
    assert warned(
        read(content.replace("NA", "0")), "empty_occasion", "occasion 2002", "--unsurveyed"
    )


def test_rows_of_unequal_length(read):
    message = read.error(lines("id,2001,2002,2003", *NAMED, "d,1,0", "e,1,0,1,1"))
    assert "row 5 has 3 cells" in message
    assert "row 6 has 5 cells" in message


def test_counts_need_an_option(read):
    content = lines("id,2001,2002,2003", "a,4,0,1", "b,0,2,1", "c,1,1,0")
    assert "row 2: '4' under '2001'" in read.error(content)
    assert list(strings(read(content, counts=True)).values()) == HISTORIES


def test_unclear_occasions_need_an_option(read):
    content = lines("id,left1,left2,left3,right1,right2", *(f"{row},1,0" for row in NAMED))
    assert "--occasion-columns" in read.error(content)
    assert list(strings(read(content, occasion_columns="left1:left3")).values()) == HISTORIES


def test_surveys_within_years_pool_to_those_years(read):
    titles = ["2008_1", *(f"2009_{k}" for k in range(1, 11)), "2011_1"]
    content = lines(["id", *titles], "a,1" + ",0" * 9 + ",1,0", "b" + ",0" * 11 + ",1")
    assert "--pool 1,10,1" in read.error(content)
    histories = read(content, pool="1,10,1")
    assert histories.labels == (2008, 2009, 2010, 2011)
    assert strings(histories) == {"a": "1100", "b": "0001"}
    assert "add up to 12" in read.error(content, pool="5,5")


def test_counts_groups_and_removals_in_history_tables(read):
    histories = read("ch,freq,sex\n101,2,F\n011,-1,M\n110,0,M\n")
    assert list(strings(histories).values()) == ["101", "101", "011"]
    assert histories.groups == ("F", "F", "M")
    assert histories.removed.tolist() == [False, False, True]
    assert read("101 2\n011 1\n").animals == 3
    assert "header row" in read.error("101 0\n011 1\n")
    assert warned(read("ch,males\n101,2\n011,5\n"), "counts_ignored", "'males'", "'freq'")
    assert "row 2: the count is 'two'" in read.error("ch,freq\n101,two\n011,1\n")
    assert "1,000,000,001 animals" in read.error("ch,freq\n101,1e9\n011,1\n")


def test_all_contradictions_come_in_one_pass(read):
    message = read.error("id,ch\na,1011\nb,101\na,1100\nc,0000\nd,1.01E+11\ne,1001\n")
    assert "row 3: the history '101' has length 3, where others have 4, for 'b'. Leading" in message
    assert "row 4: the ID 'a' repeats row 2" in message
    assert "row 5: the history of 'c' is all zeros" in message
    assert "row 6: the history '1.01E+11'" in message


def test_options_for_logs_are_refused(read):
    assert "--season cannot apply" in read.error(lines(*HISTORIES), season="01-01:10-31")


def test_deaths_need_years_that_match(read):
    deaths = read.file("id,year\nc,2002\n", "deaths.csv")
    assert "--first-year" in read.error(lines(*NAMED), deaths=deaths)
    assert read(lines(*NAMED), deaths=deaths, first_year=2001).dead_by.tolist() == [-1, -1, 2]
    assert "'c' is seen in 2003, after" in read.error(lines(*NAMED), deaths=deaths, first_year=2002)
