import numpy as np
import pytest

from resight import InputError, ModelWarning
from resight.demography import Ages, Removals, bootstrap_siler, fit_siler
from resight.demography.siler.bootstrap import _refit_sample, _remove_one
from resight.demography.siler.likelihood import Sample
from tests.demography.published import AGES, death_shares, printed_curve

pytestmark = pytest.mark.filterwarnings("ignore::resight.ModelWarning")


def run(r=0, **options):
    curves = printed_curve("female", r), printed_curve("male", r)
    defaults = {"animals": 300, "carcasses": (78, 125), "replicates": 20, "seed": 1}
    return bootstrap_siler(*curves, r=r, **defaults | options)


@pytest.mark.parametrize(
    ("r", "animals", "b", "deaths", "realised", "cv"),
    [(0, 300, 0.37, 578, 0.001, [0.9, 1.6]), (0.046, 200, 0.56, 595, 0.045, [0.6, 1.3])],
)
def test_the_design_of_stolen_and_barlow(r, animals, b, deaths, realised, cv):
    result = run(r, animals=animals, birth_probability=b, replicates=1000)
    assert result.deaths.mean() == pytest.approx(deaths, abs=15)
    assert result.realised_r.mean() == pytest.approx(realised, abs=0.002)
    table = result.table().query("5 <= age <= 15")
    found = (100 * table["qx_sd"] / (1 - table["qx_mean"])).groupby(table["sex"]).mean()
    assert found.tolist() == pytest.approx(cv, abs=0.3)
    truth = np.r_[
        printed_curve("female", r).qx(AGES[5:16]), printed_curve("male", r).qx(AGES[5:16])
    ]
    assert ((table["qx_lower90"] < truth) & (truth < table["qx_upper90"])).all()


@pytest.mark.parametrize(("sex", "carcasses"), [("female", 78), ("male", 125)])
def test_refitting_together_matches_fitting_singly(sex, carcasses):
    curve, rng = printed_curve(sex, 0.046), np.random.default_rng(1)
    deaths = rng.multinomial(carcasses, death_shares(curve, 0.046), 15)
    together = _refit_sample(deaths, carcasses, np.array(curve), 0.046, rng)
    shortfalls = [
        fit_siler(Ages(AGES, count=row), r=0.046).log_likelihood
        - Sample(Ages(AGES, count=row), 0, 39).log_likelihood(found, 0.046)
        for row, found in zip(deaths, together, strict=True)
    ]
    assert np.abs(shortfalls).max() < 0.01


def test_an_empty_schedule_changes_nothing():
    empty = Removals(start=1968, females=[0] * 30, males=[0] * 30, ages=[])
    assert np.array_equal(run(removals=empty).parameters, run().parameters)


def test_removing_females_lowers_growth_and_removing_males_hardly_does():
    def growth(females, males):
        removals = Removals(start=1968, females=[females] * 15, males=[males] * 15, ages=[3, 5, 8])
        return run(removals=removals, replicates=60).realised_r.mean()

    assert growth(4, 0) < -0.01
    assert growth(0, 4) == pytest.approx(0, abs=0.004)


def test_a_removal_falls_back_on_the_next_younger_animal():
    states = np.array([[[1, 1, 0, 1]], [[0, 0, 2, 1]], [[0, 0, 0, 1]]])
    none = _remove_one(states, np.array([2, 2, 2]), np.random.default_rng(1))
    assert states[:, 0].tolist() == [[1, 0, 0, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    assert none.tolist() == [False, False, True]


def test_populations_too_small_are_reported():
    with pytest.warns(ModelWarning):
        concerns = run(animals=2).concerns
    assert {"few_carcasses", "died_out"} <= {concern.code for concern in concerns}


def test_the_recorded_seed_repeats_a_run():
    first = run(seed=None, replicates=3)
    assert np.array_equal(first.deaths, run(seed=first.seed, replicates=3).deaths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"carcasses": 78}, "two numbers"),
        ({"first_birth": 30}, "No birth probability gives"),
        ({"removals": Removals(start=1, females=[0] * 31, males=[0] * 31, ages=[])}, "31 years"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
