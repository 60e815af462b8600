import numpy as np
import pandas as pd
import pytest

from resight import InputError, ModelWarning
from resight._core.bundled import DATA
from resight.demography import age_at_first_birth, compare_first_birth

TABLE = pd.read_csv(DATA / "tables" / "demaster1981_table1_first_birth.csv")
FEMALES, WITH_YOUNG = TABLE["n_females"].to_numpy(), TABLE["n_with_young"].to_numpy()


def estimate(with_young=WITH_YOUNG, first=0, last=8):
    ages = np.arange(first, last + 1)
    return age_at_first_birth(ages, females=FEMALES[ages], with_young=np.array(with_young)[ages])


def test_demaster_table_1():
    result = estimate()
    assert result.table()["z"][2:6].tolist() == pytest.approx(
        [0.24, 0.734, 0.9468, 0.98936], abs=1e-5
    )
    assert (result.mean, result.se) == pytest.approx((3.09171, 0.16551), abs=1e-5)
    assert result.upper95 == pytest.approx(3.09171 + 1.96 * 0.16551, abs=1e-4)
    assert not result.warnings
    assert "3.09 years" in repr(result)


def test_the_misprinted_count_gives_another_mean():
    assert estimate([0, 6, *WITH_YOUNG[2:]]).mean == pytest.approx(2.67337, abs=1e-5)


def test_the_published_standard_error_grows_with_every_age():
    assert estimate(last=7).published_se == pytest.approx(6.596, abs=5e-4)
    assert estimate().published_se == pytest.approx(10.307, abs=5e-4)


def test_a_binomial_bootstrap_agrees_with_the_standard_error():
    y = np.random.default_rng(1).binomial(FEMALES, WITH_YOUNG / FEMALES, (20_000, 9)) / FEMALES
    means = np.diff(1 - np.cumprod(1 - y, axis=1), prepend=0) @ np.arange(9)
    assert means.std() == pytest.approx(0.163, abs=0.005)
    assert estimate().se == pytest.approx(means.std(), abs=0.005)


def test_leaving_out_ages_before_breeding_changes_nothing():
    late = estimate(first=1)
    assert (late.mean, late.se) == pytest.approx((estimate().mean, estimate().se))


@pytest.mark.parametrize(
    ("span", "message"), [({"last": 3}, r"Only 73\.4% have given"), ({"first": 3}, "too high")]
)
def test_a_table_cut_short_warns(span, message):
    with pytest.warns(ModelWarning, match=message):
        estimate(**span)


def test_one_female_leaves_the_error_unknown_only_where_it_matters():
    with pytest.warns(ModelWarning, match="Age 1 has one female"):
        assert np.isnan(age_at_first_birth([0, 1, 2], females=[5, 1, 5], with_young=[0, 0, 5]).se)
    assert age_at_first_birth([0, 1, 2], females=[5, 5, 1], with_young=[0, 5, 1]).se == 0


def test_two_populations():
    with pytest.warns(ModelWarning, match="under 5"):
        test = compare_first_birth(estimate(), estimate([0, 0, 2, 7, 12, 12, 12, 8, 8]))
    assert (test.chi_square, test.df, test.p_value) == pytest.approx((7.8857, 7, 0.3428), abs=1e-4)
    assert test.difference > 0
    assert "p = 0.343" in repr(test)


@pytest.mark.parametrize(
    ("age", "females", "with_young", "message"),
    [
        ([1, 2], [0, 5], [0, 5], "No females were seen at age 1"),
        ([1, 3], [5, 5], [0, 5], "Age 3 follows age 1"),
        ([1, 2], [5, 5], [0, 6], "6 females with young out of only 5"),
        ([1, 2], [5, 5], [0, 0], "No female has young"),
        ([1, 2], [5, 5], [0, 0.5], "whole number"),
        ([1, 2], [5], [0, 5], "same length"),
    ],
)
def test_bad_tables_are_refused(age, females, with_young, message):
    with pytest.raises(InputError, match=message):
        age_at_first_birth(age, females=females, with_young=with_young)


def test_the_age_at_maturity_estimator_overstates_the_mean():
    result = estimate()
    mature = np.where(result.age <= 4, result.table()["y"], 1)
    assert result.mean < np.diff(mature, prepend=0) @ result.age == pytest.approx(3.31)
