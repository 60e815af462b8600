from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from resight import InputError, VitalRates
from resight._core.concerns import Concern
from tests.viability.builders import posterior, rates_of

WIDE = "phi[2001],phi[2002],f[2001],f[2002],N[2001],N[2002]\n.9,.8,.1,.3,7,50\n.7,.6,.2,0,9,60\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "draws.csv").write_text(text)
        return VitalRates.from_table(tmp_path / "draws.csv", **options)

    return read


def test_means_weigh_intervals_by_their_length():
    rates = rates_of([0.9, 0.6], [0.1, 0.2], intervals=[1, 2])
    assert rates.mean_survival == pytest.approx(0.7)
    assert rates.growth == pytest.approx(0.64 ** (1 / 3))


def test_arrays_are_read_only_copies():
    abundance = np.full(400, 50.0)
    rates = replace(posterior(), abundance=abundance, start=np.int64(2010))
    abundance[0] = 0
    assert rates.abundance[0] == 50
    assert type(rates.start) is int
    with pytest.raises(ValueError, match="read-only"):
        rates.survival[0, 0] = 0


def test_printing_shows_estimates_and_caveats():
    text = str(rates_of(0.9, 0.05, converged=False, simulated=True, warnings=("R-hat is 2.",)))
    for words in (
        "NOT CONVERGED",
        "SIMULATED",
        "Apparent survival    0.900",
        "0.950",
        "R-hat is 2",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"survival": [[1.2]]}, r"survival\[0, 0\] is 1.2"),
        ({"survival": [0.9]}, "draws x intervals"),
        ({"survival": "high"}, "Give numbers"),
        ({"recruitment": [[np.nan]]}, "is nan"),
        ({"recruitment": [[0.1, 0.1]]}, r"recruitment has shape \(1, 2\)"),
        ({"abundance": [-3]}, "is -3"),
        ({"intervals": [0]}, "intervals holds 0"),
        ({"labels": (1, 2)}, "labels has shape"),
        ({"survival": [[0]], "recruitment": [[0]]}, "both 0 in 2009"),
    ],
)
def test_impossible_rates_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(rates_of(0.9, 0.1, draws=1), **change)


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE.replace(",", ";").replace(".", "0,"),
        "# model\nlp__,phi.2002,phi.2001,f.2001,f.2002,N.2002\n# adapted\n"
        "-3,.8,.9,.1,.3,50\n-4,.6,.7,.2,0,60\n# 2 seconds\n",
        "Survival_2001,Survival_2002,lambda_2001,lambda_2002,N\n.9,.8,1,1.1,50\n.7,.6,.9,.6,60\n",
        "chain,draw,year,survival,recruitment,abundance\n1,1,2002,.8,.3,50\n2,1,2001,.7,.2,9\n"
        "1,1,2001,.9,.1,7\n2,1,2002,.6,0,60\n1,1,2000,NA,NA,3\n2,1,2000,,,4\n",
    ],
    ids=["wide", "decimal commas", "cmdstan", "lambda", "long and shuffled"],
)
def test_every_layout_gives_the_same_joint_draws(read, text):
    rates = read(text)
    assert rates.survival.tolist() == [[0.9, 0.8], [0.7, 0.6]]
    assert rates.recruitment == pytest.approx(np.array([[0.1, 0.3], [0.2, 0]]))
    assert rates.abundance.tolist() == [50, 60]
    assert (rates.labels, rates.start) == ((2001, 2002), 2002)
    assert "not checked their convergence" in rates.warnings[0]


def test_a_frame_with_constant_survival_and_stated_facts():
    frame = pd.DataFrame({"phi": [0.9, 0.8], "f[2]": 0.1, "f[10]": 0.2, "N": [1e3, 5.5]})
    rates = VitalRates.from_table(frame, start=2020, intervals=[1, 2], converged=False)
    assert rates.survival.tolist() == [[0.9, 0.9], [0.8, 0.8]]
    assert rates.abundance.tolist() == [1000, 5.5]
    assert (rates.labels, rates.start, rates.converged) == ((2, 10), 2020, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("phi,f\n.9,.1\n", r"no column of abundance \(or N\)"),
        ("phi,f,N\n", "no draws"),
        ("phi,f,N\n.9,.1,5\n2.2,.1,5\n", "row 3: 'phi' is '2.2'. Give a probability"),
        ("phi,f,N\n.9,NA,5\n", "row 2: 'f' is 'NA'"),
        ('phi,f,N\n0.9,0.1,"1,234"\n', "thousands separator"),
        ("phi,survival,f,N\n.9,.9,.1,5\n", "'phi' and 'survival'"),
        ("phi,growth,N\n.9,.02,5\n", "not r"),
        ("phi[1],phi[2],f[2],f[3],N\n.9,.9,.1,.1,5\n", "only one of them has 1"),
        ("year,phi,f,N\n2001,.9,.1,5\n", "Add a column 'draw'"),
        ("draw,year,phi,f,N\n1,2001,.9,.1,5\n1,2001,.8,.1,5\n", "row 3 repeats"),
        ("draw,year,phi,f,N\n1,2001,.9,.1,5\n2,2002,.9,.1,5\n", "lacks the year 2002"),
        ("draw,year,phi,f,N\n1,May,.9,.1,5\n", "the year is 'May'"),
    ],
)
def test_a_faulty_table_names_the_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rates_carry_concerns_and_stated_warnings_once_each():
    found = Concern("visitors", "moderate", ("abundance",), "Some passed through.")
    rates = rates_of(0.9, 0.1, concerns=(found,), warnings=("One boat.",))
    for each in (rates, replace(rates, group="resident")):
        assert each.warnings == ("Some passed through.", "One boat.")
        assert (each.concerns[0], each.verdict) == (found, "caution")
    assert rates_of(0.9, 0.1).verdict == "sound"
    assert replace(rates, converged=False).verdict == "unreliable"
