import numpy as np
import pandas as pd
import pytest

import resight as rs
from resight.jollyseber.design.covariates import read_covariates

YEARS = [2001, 2002, 2003]
EFFORT = {2003: 7.0, 2001: 1.5, 2002: 3.0, 1999: np.nan}


@pytest.fixture
def read(tmp_path):
    def from_text(text, part="detection", needed=YEARS, encoding="utf-8"):
        (tmp_path / "effort.csv").write_bytes(text.encode(encoding))
        return read_covariates(tmp_path / "effort.csv", part, {"occasion": needed})

    return from_text


def assert_effort(found):
    assert (found.names, found.values.tolist()) == (("effort",), [[1.5], [3], [7]])


@pytest.mark.parametrize(
    "source",
    [
        {"effort": EFFORT},
        {"year": list(EFFORT), "effort": list(EFFORT.values())},
        pd.Series(EFFORT, name="effort"),
        pd.DataFrame({"effort": EFFORT}).rename_axis("Year"),
        pd.DataFrame({"occasion": np.array(list(EFFORT), float), "effort": list(EFFORT.values())}),
    ],
)
def test_values_are_matched_by_occasion(source):
    assert_effort(read_covariates(source, "detection", {"occasion": YEARS}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "effort,Year\n7,2003\n1.5,2001\n3,2002\nNA,2004\n",
        "Survey effort\r\n\r\nyear;effort\r\n2001;1,5\r\n2002;3\r\n2003;7\r\n",
        '"","year","effort"\n"1",2001,1.5\n"2",2002,3\n"3",2003,7\n',  # R's write.csv
        ",year,effort\n0,2001,1.5\n1,2002,3\n2,2003,7\n",  # pandas' to_csv
        "year,effort\n2001,1.5\n2002,3\n2003,7\n,11.5\n,3.8\n",  # a total and a mean below
    ],
)
def test_files_as_they_are_saved(read, text, encoding):
    assert_effort(read(text, encoding=encoding))


@pytest.mark.parametrize("labels", [["01", "02", "03"], ["2001/02", "2002/03", "spring"]])
def test_text_labels(read, labels):
    rows = "".join(f"{label},{x}\n" for label, x in zip(labels, (1.5, 3, 7), strict=True))
    assert_effort(read(f"occasion,effort\n{rows}", needed=labels))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,effort\n2001,1\n2002,2\n2003,3", "one column 'occasion' or 'year'.*date, effort"),
        ("year\n2001\n2002\n2003", "1 to 20 columns"),
        ("year,effort\n2001,1\n2003,3", "no row for 2002"),
        ("year,effort\n2001,1\n2002,2\n2002,5\n2003,3", "row 4 repeats the occasion '2002'"),
        ("year,effort\n2001,1\n2002,NA\n2003,3", "row 3: 'effort' is 'NA' for 2002"),
        ("year,effort\n2000,9\n2001,1\n2002,1\n2003,1", "'effort' is 1 on every occasion"),
        ('year,km\n2001,830\n2002,"1,250"\n2003,915', "'1,250', which could have.*thousands"),
        ("year,km,notes\n2001,1,\n2002,2,rough\n2003,3,", "'notes' holds no numbers"),
        ("year,a,a\n2001,1,4\n2002,2,4\n2003,3,5", "repeat a column name"),
        ("year,effort,\n2001,1,4\n2002,2,4\n2003,3,5", "column 3 has no name"),
    ],
)
def test_faults_name_themselves(read, text, message):
    with pytest.raises(rs.InputError, match=message):
        read(text)


def test_a_missing_survival_row_recalls_the_labelling(read):
    with pytest.raises(rs.InputError, match=r"no row for 2003.*ends its interval"):
        read("year,storm\n2000,0\n2001,1\n2002,0", "survival")


def test_values_without_occasions_are_refused():
    with pytest.raises(rs.InputError, match="by occasion"):
        read_covariates({"effort": 3}, "detection", {"occasion": YEARS})
    # Numbered from 0 by pandas, these would otherwise be matched one occasion out.
    with pytest.raises(rs.InputError, match="by occasion"):
        read_covariates({"effort": [5, 1, 2, 4]}, "detection", {"occasion": [1, 2, 3]})
    with pytest.raises(rs.InputError, match="by occasion"):
        read_covariates([5, 1, 2], "detection", {"occasion": [1, 2, 3]})


def test_row_numbers_are_left_out_and_rounding_errors_are_no_covariate(read):
    found = read("row,year,effort\n1,2001,1.5\n2,2002,3\n3,2003,7")
    assert_effort(found)
    assert found.left_out == ("row",)
    with pytest.raises(rs.InputError, match="can explain nothing"):
        read("year,effort\n2001,0.3\n2002,0.30000000000000004\n2003,0.3")
