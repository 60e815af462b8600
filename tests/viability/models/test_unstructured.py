import warnings

import numpy as np
import pandas as pd
import pytest

from resight import VitalRates, project
from resight._core.concerns import Concern, verdict_of
from resight.viability.draws import changed_growth
from tests.viability.builders import codes, raises_concern, rates_of


@pytest.mark.parametrize(("recruitment", "warned"), [(0.05, False), (0.2, True)])
def test_growth_that_births_cannot_supply_is_flagged(recruitment, warned):
    draws = pd.DataFrame({"survival": [0.94] * 20, "recruitment": recruitment, "abundance": 100})
    with warnings.catch_warnings(action="ignore"):
        risk = project(VitalRates.from_table(draws), years=5, runs=100, seed=1)
    assert ("growing_catalogue" in codes(risk)) == warned


def test_the_greatest_birth_rate_can_be_set_for_other_species():
    birds = rates_of(0.55, 0.45)
    plain = project(birds, scenario={"max_birth_rate": 2}, runs=100, seed=1)
    assert (plain.verdict, any(plain.summary()["asked"].values())) == ("sound", False)
    with raises_concern("growing_catalogue"):
        project(birds, scenario={"max_birth_rate": 0.4}, runs=100, seed=1)


def test_a_serious_fault_in_survival_marks_the_projection_too():
    grave = Concern("births_late_in_occasion", "serious", ("survival",), "Age 0 lasts weeks.")
    risk = project(rates_of(0.95, 0.05, concerns=(grave,)), runs=100, seed=1)
    assert verdict_of(risk.concerns, "projection") == "unreliable"


def test_a_rise_followed_by_a_fall_is_flagged_until_a_window_is_chosen():
    noise = np.random.default_rng(0).normal(0, 0.005, (200, 12))
    rates = rates_of(0.95, np.repeat([0.08, 0.03], 6) + noise)
    with raises_concern("growth_changed"):
        project(rates, years=5, runs=100, seed=1)
    assert project(rates, scenario={"window": [2003, 2009]}, runs=100, seed=1).verdict == "sound"


def test_years_that_differ_by_chance_alone_are_flagged_one_time_in_twenty():
    studies = np.random.default_rng(0).normal(0.06, 0.01, (1000, 16))
    flagged = [bool(changed_growth(rates_of(0.95, years, draws=1))) for years in studies]
    assert np.mean(flagged) == pytest.approx(0.05, abs=0.02)
