import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from resight import DataWarning, Histories, InputError
from resight._core.files import to_json
from resight.histories.describing.describe import describe
from tests.histories.helpers import Reader, assert_same, lines, log, quietly

NAMES = st.text("ab07 ,;\"'=-*/é\n", min_size=1, max_size=5)
LOSSES = {
    "recorded deaths": ["dead_by"],
    "proof of life from sightings out of season": ["alive_until"],
    "the intervals between occasions": ["intervals"],
    "the spelling of some groups": ["groups"],
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Reader(tmp_path_factory.mktemp("properties"))


@st.composite
def any_histories(draw):
    ids = draw(st.lists(NAMES, min_size=1, max_size=8, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    animals, occasions = len(ids), rng.integers(4, 8)
    surveyed = np.arange(occasions) != rng.integers(1, 2 * occasions)
    surveyed[-1] = True
    seen = (rng.random((animals, occasions)) < 0.4) & surveyed
    seen[~seen.any(axis=1), 0] = True
    seen[0, [0, -1]] = True
    last = Histories.from_array(seen).last
    fate = rng.integers(4, size=animals) * rng.integers(2)
    first = rng.choice([1, 1995])
    return Histories.from_array(
        seen,
        ids=ids,
        labels=range(first, first + occasions),
        intervals=rng.choice([1, 1, rng.choice([1, 0.25])], occasions - 1),
        surveyed=surveyed,
        alive_until=np.where(fate == 1, occasions - 1, last),
        dead_by=np.where((fate == 2) & (last < occasions - 1), occasions - 1, -1),
        removed=fate == 3,
        groups=draw(st.none() | st.lists(NAMES, min_size=animals, max_size=animals)),
        simulated=draw(st.booleans()),
    )


@pytest.mark.parametrize("kind", ["inp", "csv"])
@settings(max_examples=100)
@given(histories=any_histories())
def test_writing_keeps_everything_that_it_does_not_name(read, kind, histories):
    path = read.folder / f"out.{kind}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        lost = getattr(histories, f"to_{kind}")(path)
    assert bool(caught) == bool(lost)
    if "the spelling of some IDs" in lost and kind == "csv":
        return  # Such IDs may merge or count as placeholders.
    fields = [name for loss in lost for name in LOSSES.get(loss, ["ids"])]
    assert_same(quietly(path), histories, apart_from=fields)


ROW = st.tuples(
    st.sampled_from(["a", "b", "c", "007", "7", "NA"]),
    st.dates(*(pd.Timestamp(day).date() for day in ("2001-01-01", "2006-12-31"))).map(str),
    st.sampled_from(["1", "2", ""]),
    st.sampled_from(["M", "m", "F", ""]),
)
BASE = [("a", f"{year}-06-01", "1", "") for year in (2002, 2003, 2005)]


@given(rows=st.lists(ROW, max_size=25), random=st.randoms())
def test_shuffling_and_repeating_rows_changes_nothing(read, rows, random):
    rows = BASE + rows
    mixed = rows + random.choices(rows, k=10)
    random.shuffle(mixed)
    one, other = (
        read(lines("id,date,encounter,sex", *some), season="03-01:10-31") for some in (rows, mixed)
    )
    assert_same(one, other)
    pd.testing.assert_frame_equal(one.sightings, other.sightings)
    assert one.summary()["rows"]["read"] == len(rows)
    in_season = {(a, int(b[:4])) for a, b, *_ in rows if "03" <= b[5:7] <= "10" and a != "NA"}
    assert {(one.ids[i], one.labels[t]) for i, t in np.argwhere(one.detections)} == in_season


SAMPLES = [
    ("log.csv", log()),
    (
        "log.csv",
        "id;date;lat;lon;sex;removed\na;13/02/01;1,5;2;F;0\na;1/2/02;;;;\nb;3/4/03;1;2;M;1\n",
    ),
    ("log.csv", "id,year,month,day\na,2001,1,2\na,2002,3,4\nb,2003,5,6\n"),
    ("wide.csv", "id,2001,2002,2004,sex,dead_by\na,1,0,1,F,\nb,0,1,0,M,2004\nc,1,1,NA,F,\n"),
    ("wide.csv", "1 0 1\n0 1 1\n1 1 0\n"),
    ("ch.csv", "ch,freq,sex\n101,2,F\n011,-1,M\n"),
    ("ch.txt", "101 2 0 F\n011 0 1 M\n"),
    (
        "mark.inp",
        "/* 3 occasions, 2 groups */\n/* a */ 101 1 0 1.5;\n/* b */ 0.1 0 -2 2;\n110 1 1 3;",
    ),
]
JUNK = st.sampled_from(
    [*(bytes([c]) for c in b'\0\xff\n\r\t ,;"./*-019e'), b"", b"/*", b"NA", b"9" * 25, "²".encode()]
)
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), JUNK), min_size=1, max_size=4)


def mangled(content, edits):
    for where, length, junk in edits:
        start = int(where * len(content))
        content = content[:start] + junk + content[start + length**2 // 12 :]
    return content


@settings(max_examples=400)
@given(sample=st.sampled_from(SAMPLES), edits=EDITS)
def test_mangled_files_give_our_error_or_a_result(read, sample, edits):
    with contextlib.suppress(InputError):
        histories = read(mangled(sample[1].encode(), edits), sample[0])
        summary = histories.summary()
        assert summary["rows"]["kept"] > 0
        assert to_json(summary)
        assert describe(str(histories), summary)
