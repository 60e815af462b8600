import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from resight import InputError, ModelWarning
from resight.demography import analyse_matrix, leslie_matrix, stage_matrix
from resight.demography.matrices import JuvenileStage, stage_fecundity

FRUET = {
    "calf_survival": 0.851,
    "juvenile_survival": 0.832,
    "adult_survival": 0.973,
    "fecundity": 0.131,
}


def growth(matrix):
    return np.linalg.eigvals(matrix).real.max()


def unrolled(years, s1=0.851, s2=0.832, s3=0.973, m=0.131):
    return leslie_matrix(
        survival=[s1, *[s2] * years, s3], fecundity=[*[0] * years, s2 * m, s3 * m], open_last=True
    )


def test_fruet_2021_growth_structure_and_elasticities():
    matrix = stage_matrix(**FRUET)
    analysis = analyse_matrix(matrix)
    assert analysis.growth == pytest.approx(1.007359, abs=1e-6)
    assert matrix[2, 1] / 0.832 == pytest.approx(0.093900, abs=1e-6)
    assert 44 * analysis.stable_structure == pytest.approx([3.67, 12.32, 28.01], abs=0.005)
    assert analysis.elasticity.sum(axis=0) == pytest.approx([0.03, 0.1194, 0.8506], abs=0.001)
    assert analysis.elasticity[0].sum() == pytest.approx(0.03, abs=0.001)
    assert "1.0074" in str(analysis)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"adult_survival": 0.926}, 0.969418),
        ({"adult_survival": 0.949}, 0.987723),
        ({"juvenile_survival": 0.928}, 1.031199),
        ({"juvenile_survival": 0.952}, 1.038343),
        ({"maturation": 1 / 9}, 1.010971),
        ({"maturation": 1 / 6}, 1.020282),
        ({"maturation": "exact"}, 1.008208),
        ({"juvenile_years": 8}, 0.998750),
    ],
)
def test_growth_under_the_scenarios_and_readings_of_fruet_2021(change, expected):
    assert growth(stage_matrix(**FRUET | change)) == pytest.approx(expected, abs=1e-6)


def test_construction_errors_of_kendall_2019():
    assert growth(unrolled(6)) == pytest.approx(1.008208, abs=1e-6)
    assert growth(unrolled(8)) == pytest.approx(0.998836, abs=1e-6)
    right = stage_matrix(**FRUET, maturation="exact")
    assert right[2, 1] / 0.832 == pytest.approx(0.097762, abs=1e-6)
    no_survival, late = right.copy(), right.copy()
    no_survival[0] /= [1, 0.832, 0.973]
    late[0, 1] = 0
    assert growth(no_survival) == pytest.approx(1.009257, abs=1e-6)
    assert growth(late) == pytest.approx(1.007154, abs=1e-6)


def test_fecundity_solved_for_a_growth_rate():
    g = JuvenileStage(6, 0, "variable").at(np.array(0.96), np.array(0.832))
    m = stage_fecundity(0.96, 0.851, 0.832, 0.94, g)
    assert (g, m) == pytest.approx((0.108494, 0.056828), abs=1e-6)
    matrix = stage_matrix(**FRUET | {"adult_survival": 0.94, "fecundity": m})
    assert growth(matrix) == pytest.approx(0.96)


RATE = st.floats(0.3, 0.99)


@given(RATE, RATE, RATE, st.floats(0.02, 0.9), st.integers(1, 25))
def test_exact_maturation_matches_the_life_cycle_by_age(s1, s2, s3, m, years):
    rates = dict(zip(FRUET, (s1, s2, s3, m), strict=True))
    matrix = stage_matrix(**rates, juvenile_years=years, maturation="exact")
    assert growth(matrix) == pytest.approx(growth(unrolled(years, s1, s2, s3, m)), abs=1e-7)


def test_variable_duration_matches_alternating_g_and_lambda():
    multiplier = 1.0
    for _ in range(100):
        g = np.exp(-np.log(multiplier / 0.832) * (6 / 2 - 4 / 12)) / 6
        multiplier = growth(stage_matrix(**FRUET, maturation=g))
    assert growth(stage_matrix(**FRUET, juvenile_variance=4)) == pytest.approx(multiplier)


def test_draws_match_iteration_and_finite_differences():
    matrices = np.random.default_rng(0).uniform(0.05, 0.5, (2, 3, 4, 4))
    analysis = analyse_matrix(matrices)
    for draw in np.ndindex(2, 3):
        power = np.linalg.matrix_power(matrices[draw], 80)
        assert analysis.stable_structure[draw] == pytest.approx(power[:, 0] / power[:, 0].sum())
        assert analysis.reproductive_value[draw] == pytest.approx(power[0] / power[0, 0])
        for entry in np.ndindex(4, 4):
            nudged = matrices[draw].copy()
            nudged[entry] += 1e-7
            slope = (growth(nudged) - analysis.growth[draw]) / 1e-7
            assert analysis.sensitivity[draw][entry] == pytest.approx(slope, abs=1e-5)
    assert analysis.elasticity.sum(axis=(-1, -2)) == pytest.approx(1)
    assert not analysis.elasticity.flags.writeable


def test_generation_time_is_the_mean_age_of_mothers():
    survival, fecundity = np.array([0.8, 0.9, 0.7, 0.5]), np.array([0, 0.4, 0.9, 0.3])
    analysis = analyse_matrix(leslie_matrix(survival=survival, fecundity=fecundity))
    ages = np.arange(1, 5)
    births = np.r_[1, survival[:-1].cumprod()] * fecundity / analysis.growth**ages
    assert analysis.generation_time == pytest.approx(births @ ages)


def test_a_periodic_life_cycle_has_its_real_growth_rate():
    analysis = analyse_matrix(leslie_matrix(survival=[0.5, 0.5, 0], fecundity=[0, 0, 32]))
    assert (analysis.growth, analysis.generation_time) == pytest.approx((2, 3))


def test_undefined_values_are_counted():
    barren = stage_matrix(**FRUET | {"fecundity": 0})
    with pytest.warns(ModelWarning, match="generation_time in 3"):
        analysis = analyse_matrix([stage_matrix(**FRUET), barren, np.eye(3), np.zeros((3, 3))])
    assert np.isnan(analysis.generation_time).tolist() == [False, True, True, True]
    assert (analysis.undefined["growth"], analysis.undefined["elasticity"]) == (0, 2)
    assert "undefined" in str(analysis)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: stage_matrix(**FRUET | {"adult_survival": 97}),
            "adult_survival is 97. .* 0 to 1",
        ),
        (lambda: stage_matrix(**FRUET, maturation="fixed"), "maturation is 'fixed'"),
        (lambda: stage_matrix(**FRUET, juvenile_years=0), "juvenile_years is 0"),
        (lambda: stage_matrix(**FRUET, juvenile_variance=1, maturation="exact"), "needs"),
        (
            lambda: stage_matrix(**FRUET | {"fecundity": [0.1] * 2, "calf_survival": [0.8] * 3}),
            "shapes",
        ),
        (lambda: leslie_matrix(survival=[0.9, 0.9], fecundity=[0, 0, 1]), "same ages"),
        (lambda: analyse_matrix(np.ones((2, 3))), r"shape \(2, 3\)"),
        (lambda: analyse_matrix([[1, np.nan], [0, 1]]), "is nan"),
        (lambda: analyse_matrix([[1, -1], [0, 1]]), "is -1"),
    ],
)
def test_bad_input_names_itself(call, message):
    with pytest.raises(InputError, match=message):
        call()
