"""Small records that the tests of reading share."""

import inspect
import re
import warnings

import numpy as np
import pytest
import xarray as xr

import resight as rs
from resight.histories.storage import from_dataset, to_dataset

LOG = [
    ("007", "2001-05-13"),
    ("007", "2001-06-02"),
    ("A12", "2001-07-25"),
    ("007", "2002-03-04"),
    ("José", "2002-08-30"),
    ("A12", "2004-04-21"),
    ("José", "2004-05-06"),
]
EXPECTED = {"007": "1100", "A12": "1001", "José": "0101"}


def lines(*rows):
    return "".join((row if isinstance(row, str) else ",".join(row)) + "\n" for row in rows)


def log(*extra):
    return lines("id,date", *LOG, *extra)


def quietly(source, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rs.DataWarning)
        return rs.read(source, **options)


class Reader:
    """Reads text or bytes through a file in a folder."""

    def __init__(self, folder):
        self.folder = folder

    def file(self, content, name="data.csv"):
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def __call__(self, content, name="data.csv", **options):
        return quietly(self.file(content, name), **options)

    def error(self, content, name="data.csv", **options):
        with pytest.raises(rs.InputError) as caught:
            self(content, name, **options)
        assert_advice_applies(self.folder / name, str(caught.value), options)
        return str(caught.value)


# A value that each option of `read` accepts, if the option suits the file at all.
_ANY_VALUE = {
    "counts": True,
    "season": "01-01:12-31",
    "occasions": "month",
    "occasion_columns": "2:3",
    "date_format": "day-first",
    "encoding": "cp1252",
    "first_year": 2001,
    "where": "1=a",
}


def assert_advice_applies(path, message, options):
    """Every option that a refusal names exists, and is not refused in turn for that file."""
    message = re.sub(r"(?i)(in place of|leave out|without) --[a-z-]+", "", message)
    for flag in set(re.findall(r"(?<![\w-])--([a-z][a-z-]+)", message)) - {"model"}:
        key = flag.replace("-", "_")
        assert key in inspect.signature(rs.read).parameters, message
        if key not in options and key not in ("deaths", "animals", "survey_days"):
            values = _ANY_VALUE | {"drop_conflicts": path.with_name("conflicts.csv")}
            try:
                quietly(path, **options, **{key: values.get(key, "1")})
            except rs.InputError as error:
                again = str(error)
            else:
                again = ""
            assert not re.search(
                f"--{flag}[-, a-z]* cannot apply|[Ll]eave out --{flag}\\.", again
            ), message


def strings(histories):
    rows = ("".join(map(str, row)) for row in histories.detections.astype(int))
    return dict(zip(histories.ids, rows, strict=True))


def warned(histories, code, *values):
    """Whether there is a concern of that code, which names these values and options."""
    return any(c.code == code and all(v in str(c) for v in values) for c in histories.concerns)


def assert_same(one, other, *, apart_from=()):
    fields = ["detections", "ids", "labels", "intervals", "surveyed", "alive_until", "dead_by"]
    for name in [*fields, "removed", "groups", "simulated", "edits"]:
        if name not in apart_from:
            assert np.array_equal(getattr(one, name), getattr(other, name)), name


def by_survey(histories):
    rows = ("".join(map(str, row)) for row in histories.surveys.detections.astype(int))
    return dict(zip(histories.ids, rows, strict=True))


def assert_same_surveys(one, other):
    assert by_survey(one) == by_survey(other)
    assert one.surveys.labels == other.surveys.labels
    assert one.surveys.occasion.tolist() == other.surveys.occasion.tolist()


def stored(histories, folder):
    to_dataset(histories).to_netcdf(folder / "h.nc", engine="h5netcdf")
    return from_dataset(xr.load_dataset(folder / "h.nc", engine="h5netcdf"))
