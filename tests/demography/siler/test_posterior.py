"""The Bayesian fit, real data included."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from resight import ConvergenceWarning, InputError, ModelWarning
from resight.demography import (
    Ages,
    Siler,
    fit_siler,
    life_table,
    read_ages,
    sample_siler,
)
from resight.demography.lifetable import _kaplan_meier
from resight.demography.siler import formulas
from resight.demography.siler.likelihood import Sample
from resight.demography.siler.posterior import pair_by_rank
from tests.demography.published import AGES, FILES, death_shares, printed_curve, vital_rates

pytestmark = pytest.mark.filterwarnings("ignore::resight.DataWarning")


@pytest.fixture(scope="module")
def females():
    return sample_siler(FILES["female"], seed=1)


@pytest.fixture(scope="module")
def paired():
    growth = np.exp(np.random.default_rng(1).normal(0.02, 0.01, 1500))
    return sample_siler(FILES["female"], rates=vital_rates(0.93, growth), seed=1)


def codes(result):
    return {concern.code for concern in result.concerns}


def prior_curves(draws, span, rng):
    """The priors as the manual states them."""
    b1, b3 = 0.6 * rng.lognormal(0, 1, draws), 5 / span * rng.lognormal(0, 0.6, draws)
    a1, a2 = 0.5 * b1 * rng.chisquare(1, draws), 1.6 / span * rng.chisquare(1, draws)
    a3 = 3 / span * rng.lognormal(0, 1.5, draws) * np.exp(-b3 * span / 2)
    return np.column_stack([a1, a2, a3, b1, b3])


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
@pytest.mark.parametrize("followed", [False, True])
def test_the_posterior_matches_importance_sampling(followed):
    age = [0.3, 0.6, 2.2, 4.5, 11.1, 17.8, 22.4, 25.0, 31.3, 44.2]
    alive = {"died": [1, 1, 0, 1, 0, 1, 1, 0, 1, 1], "entry": [0, 0, 0, 1, 5, 0, 9, 20, 3, 30]}
    ages, r = (Ages(age, **alive), None) if followed else (Ages(age), 0.03)
    curves = prior_curves(100_000, 45, np.random.default_rng(1))
    log_weights = Sample(ages, 0, 44).log_likelihood(curves, r)
    weights = np.exp(log_weights - log_weights.max())
    if not followed:
        weights *= (1 - formulas.survivorship(curves, [45])[:, 0]) ** 20
    expected = np.average(formulas.mortality(curves, [0, 3, 10, 25, 40]), axis=0, weights=weights)
    found = sample_siler(ages, r=r, seed=1).qx[:, [0, 3, 10, 25, 40]].mean(axis=0)
    assert found == pytest.approx(expected, rel=0.05)


def test_the_bands_hold_the_published_curve(females):
    table, published = females.table(), printed_curve("female", 0)
    for name, curve in (("qx", published.qx(AGES)), ("lx", published.lx(AGES))):
        assert ((table[f"{name}_lower95"] <= curve) & (curve <= table[f"{name}_upper95"])).all()
    assert females.converged
    assert females.verdict == "sound"
    assert females.check.p_value > 0.05
    assert (females.check.replicated.sum(axis=1) == 78).all()


def test_many_deaths_recover_the_truth():
    truth = Siler(0.2, 0.03, 0.002, 0.8, 0.17)
    ages = Ages(AGES, count=np.round(20_000 * death_shares(truth, -0.02)))
    found = np.median(sample_siler(ages, r=-0.02, seed=1).qx, axis=0)
    assert found == pytest.approx(truth.qx(AGES), rel=0.02)


def test_the_seed_repeats_a_fit(females):
    assert np.array_equal(sample_siler(FILES["female"], seed=1).parameters, females.parameters)


def test_the_chains_can_be_saved(females, tmp_path):
    females.idata.to_netcdf(tmp_path / "siler.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "siler.nc", engine="h5netcdf") as saved:
        assert saved["posterior"]["qx"].shape == (4, 1000, 40)


def test_the_posterior_of_r_stays_on_its_prior(paired):
    prior = np.log(paired.rates.growth)
    assert paired.r.mean() == pytest.approx(prior.mean(), abs=0.2 * prior.std())
    assert paired.r.std() == pytest.approx(prior.std(), rel=0.1)
    assert "from the vital rates" in repr(paired)


def test_curves_are_paired_with_the_draws_by_the_rank_of_r(paired):
    assert paired.qx.shape == (1500, 40)
    assert stats.spearmanr(paired.r, paired.rates.growth).statistic > 0.9999
    # The same carcasses from a faster-growing population mean lower mortality.
    assert stats.spearmanr(paired.qx[:, 8], paired.rates.growth).statistic < -0.3


def test_pairing_copes_with_more_draws_on_either_side():
    assert pair_by_rank(np.array([5.0, 1.0]), np.array([4, 1, 3, 2])).tolist() == [0, 1, 0, 1]
    assert pair_by_rank(np.arange(6.0), np.array([9, 2])).tolist() == [4, 1]


def test_ages_that_contradict_the_growth_rate_warn():
    growth = np.exp(np.random.default_rng(1).normal(0.2, 0.02, 500))
    with pytest.warns(ModelWarning):
        posterior = sample_siler(FILES["all"], rates=vital_rates(0.93, growth), seed=1)
    assert "ages_move_growth" in codes(posterior)


def test_a_failed_mark_recapture_fit_fails_the_curve():
    rates = vital_rates(0.93, [1.0, 1.0], converged=False, warnings=("R-hat is 2.",))
    posterior = sample_siler(FILES["female"], rates=rates, seed=1)
    assert posterior.rhat_max < 1.01
    assert not posterior.converged
    assert set(rates.concerns) <= set(posterior.concerns)
    assert posterior.verdict == "unreliable"


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_converged_means_what_it_does_for_any_fit():
    with pytest.warns(ConvergenceWarning):
        posterior = sample_siler(FILES["female"], draws=50, seed=1)
    assert posterior.ess_min < 400
    assert (posterior.converged, posterior.verdict) == (False, "unreliable")
    assert repr(posterior).startswith("NOT CONVERGED")


@pytest.mark.parametrize(
    ("ages", "options", "message"),
    [
        (Ages([1, 2]), {"r": 0.0, "rates": vital_rates(0.9, 1.0)}, "not both"),
        (Ages([1, 2], died=[1, 0]), {"rates": vital_rates(0.9, 1.0)}, "no growth rate enters"),
        (Ages([1, 2]), {"rates": vital_rates(0.9, 2.0)}, r"lambda = 2\.000"),
        (Ages([1, 2]), {"rates": 0.02}, "Expected VitalRates"),
        (Ages([1, 2]), {"seed": -1}, "seed is -1. Give a whole number"),
    ],
)
def test_bad_input_is_named(ages, options, message):
    with pytest.raises(InputError, match=message):
        sample_siler(ages, **options)


def test_strandcet_fits_poorly_until_the_calves_are_left_out(real_data):
    ages = read_ages(real_data / "strandcet" / "cetaceans.csv")
    best = fit_siler(ages)
    assert ages.deaths == 579
    assert best.log_likelihood == pytest.approx(-1709.911, abs=0.002)
    assert (best.curve.a1, best.curve.a2) == (0, 0)
    assert (best.curve.a3, best.curve.b3) == pytest.approx((0.0951, 0.0543), abs=1e-4)
    with pytest.warns(ModelWarning):
        posterior = sample_siler(ages, seed=1)
    assert posterior.converged
    assert posterior.check.p_value < 0.001
    assert "siler_misfit" in codes(posterior)
    with pytest.warns(ModelWarning):
        older = sample_siler(ages, min_age=2, seed=1)
    assert "young_ages_extrapolated" in codes(older)
    assert "siler_misfit" not in codes(older)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_biscay_common_dolphins(real_data):
    ages = read_ages(real_data / "biscay-common-dolphin" / "deldel.csv", age_column="age_age")
    posterior = sample_siler(ages, min_age=2, seed=1)
    assert (ages.deaths, ages.followed, posterior.converged) == (759, False, True)
    found = np.median(posterior.lx[:, 2:22] / posterior.lx[:, [2]], axis=0)
    assert found == pytest.approx(life_table(ages, min_age=2).lx, abs=0.03)


def test_shark_bay_follows_kaplan_meier(real_data):
    ages = read_ages(real_data / "sharkbay-mcentee" / "lifespan_data.csv")
    at, expected = [1, 3, 10, 20, 30, 40], [0.801, 0.673, 0.567, 0.456, 0.314, 0.109]
    assert (ages.animals, ages.deaths) == (1003, 640)
    # One animal died at exactly 40. It counts in l(40), but not among those surviving past 40.
    assert _kaplan_meier(ages, np.add(at, 1e-9)) == pytest.approx(expected, abs=5e-4)
    assert fit_siler(ages).lx[at] == pytest.approx(expected, abs=0.015)
    posterior = sample_siler(ages, seed=1)
    bands = posterior.table().loc[at]
    assert bands["lx"].tolist() == pytest.approx(expected, abs=0.015)
    assert ((bands["lx_lower95"] < expected) & (bands["lx_upper95"] > expected)).all()
    assert posterior.converged
    assert posterior.check.replicated.sum(axis=1).mean() == pytest.approx(640, rel=0.01)
