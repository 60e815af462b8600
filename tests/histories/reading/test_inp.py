import pytest

from tests.histories.helpers import strings, warned


def test_the_whole_syntax(read):
    content = """/* Two lines of title; with a semicolon.
        Group 1=Males Group 2=Females */
        /*A*/10.1 1 0 3.5;
        /* B */ 01.1
            0 2
            . ;  /* C */ 11.0 -1 0 2;
        00.1 0 1 4; /* A */
        /* none */ 00.0 1 0 1;
    """
    histories = read(content, "data.inp")
    assert strings(histories) == {
        "A": "1001",
        "B": "0101",
        "B #2": "0101",
        "C": "1100",
        "A #2": "0001",
    }
    assert histories.groups == ("Males", "Females", "Females", "Males", "Females")
    assert histories.removed.tolist() == [False, False, False, True, False]
    assert histories.surveyed.tolist() == [True, True, False, True]
    assert warned(histories, "repeated_labels", "'A'")
    assert warned(histories, "all_zero_records", "1 all-zero record", "line 8")


def test_any_file_name_will_do(read):
    assert read("101 2;\n011 1;\n", "data.txt").animals == 3


def test_whole_number_covariates(read):
    each_one = "101 1 0 35;\n011 0 1 41;\n101 0 1 28;\n"
    assert read(each_one, "data.inp").animals == 3
    assert warned(read(each_one, "data.inp"), "counts_or_covariates", "--groups")
    assert read(each_one, "data.inp", groups="M,F").groups == ("M", "F", "F")
    assert "would count no animal" in read.error(each_one, "data.inp", groups=1)
    unclear = "101 2 35;\n011 1 41;\n101 3 28;\n"
    assert "--groups" in read.error(unclear, "data.inp")
    assert read(unclear, "data.inp", groups=1).animals == 6
    assert read("/* groups=1 */\n" + unclear, "data.inp").animals == 6


def test_comments_that_describe_another_design(read):
    records = "10110 1;\n01101 1;\n"
    robust = "/* time intervals = 0 1 1 0 */\n" + records
    assert warned(read(robust, "data.inp"), "design_ignored", "--pool 2,1,2")
    pooled = read(robust, "data.inp", pool="2,1,2")
    assert (pooled.labels, pooled.warnings) == ((1, 2, 3), ())
    assert warned(
        read("/* intervals: 1 2 1 1 */\n" + records, "data.inp"),
        "design_ignored",
        "--intervals 1,2,1,1",
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("101 1;\n011 1\n110 1;\n111 1;", "line 2: '011 1 110 1' has 3 numbers"),
        ("101 1\n011 1\n110 1;", "missing semicolon"),
        ("101 1;\n/* open\n011 1;", "line 2: a comment is never closed"),
        ("101 1;\n011 1.5;", "line 2: the count of animals is 1.5"),
        ("101 1;\n011 1000000000;", "the largest is 1,000,000,000"),
        ("101 1 male;\n011 1 male;", "text after the history"),
        ("A0B 1;\n0BB 1;", "multi-state"),
        ("recovery matrix group=1;\n1 2;", "dead-recovery"),
        ("/* nothing */", "no histories"),
        ("/* resight design: {\n} */\n101 1;", "damaged"),
    ],
)
def test_refusals(read, content, message):
    assert message in read.error(content, "data.inp")
