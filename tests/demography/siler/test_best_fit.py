import numpy as np
import pytest

from resight import InputError, ModelWarning
from resight.demography import Ages, fit_siler, read_ages
from resight.demography.siler.likelihood import Sample
from tests.demography.published import (
    AGES,
    FILES,
    death_shares,
    plain_lx,
    printed_column,
    printed_curve,
)


@pytest.mark.parametrize(
    ("sex", "r", "optimum", "maximum", "at_table_4"),
    [
        ("female", 0, (0.19349, 0, 0.00643, 0.32336, 0.13110), -254.8739, -254.8749),
        ("female", 0.046, (0.09630, 0, 0.00307, 0.33101, 0.15245), -254.7928, -254.7935),
        ("male", 0, (0.19025, 0, 0.02173, 0.22735, 0.09601), -378.3778, -378.3801),
        ("male", 0.046, (0.12000, 0, 0.01291, 0.23627, 0.11030), -378.3807, -378.3807),
    ],
)
def test_stolen_barlow_table_4(sex, r, optimum, maximum, at_table_4):
    fit, theirs = fit_siler(FILES[sex], r=r), printed_curve(sex, r)
    assert fit.log_likelihood == pytest.approx(maximum, abs=0.001)
    assert fit.curve == pytest.approx(optimum, abs=1e-4)
    assert fit.curve == pytest.approx(theirs, abs=0.003)
    assert fit.curve.a2 == 0
    assert fit.converged
    assert not fit.warnings
    sample = Sample(read_ages(FILES[sex]), 0, 39)
    assert sample.log_likelihood(theirs, r) == pytest.approx(at_table_4, abs=0.001)
    tolerance = np.where(AGES <= 30, 0.005, 0.013) if (sex, r) == ("male", 0) else 0.002
    assert (np.abs(fit.qx - printed_column(sex, "qx_siler", r)) <= tolerance).all()


@pytest.mark.parametrize(("r", "crossing"), [(0, 36), (0.046, 34)])
def test_the_published_curves_of_the_sexes_cross_in_old_age(r, crossing):
    female, male = (printed_curve(sex, r).qx(AGES) for sex in ("female", "male"))
    assert np.argmax(female > male) == crossing


def test_a_row_for_each_animal_gives_the_fit_of_the_counts():
    counts = read_ages(FILES["female"])
    rows = Ages(np.repeat(counts.age, counts.count) + 0.7)
    assert fit_siler(rows).curve == pytest.approx(fit_siler(counts).curve)


def test_leaving_out_missed_calves_recovers_the_truth():
    truth = printed_curve("female", 0.046)
    deaths = np.round(1e6 * death_shares(truth, 0.046) * np.where(AGES < 2, 0.3, 1))
    ages = Ages(AGES, count=deaths)
    with pytest.warns(ModelWarning):
        fit = fit_siler(ages, r=0.046, min_age=2)
    assert [concern.code for concern in fit.concerns] == ["young_ages_extrapolated"]
    assert fit.qx[2:] == pytest.approx(truth.qx(AGES[2:]), rel=0.01)
    assert fit_siler(ages, r=0.046).qx[2:] != pytest.approx(truth.qx(AGES[2:]), rel=0.1)


def test_censoring_and_delayed_entry_recover_the_truth():
    truth, rng = printed_curve("female", 0), np.random.default_rng(1)
    grid = np.linspace(50, 0, 5001)
    life = np.interp(rng.random(8000), plain_lx(truth, grid), grid)
    entry = np.maximum(rng.uniform(-15, 25, len(life)), 0)
    life, entry = life[life > entry], entry[life > entry]
    last = np.minimum(life, entry + 8)
    fit = fit_siler(Ages(last, died=life == last, entry=entry))
    assert fit.lx == pytest.approx(truth.lx(AGES), abs=0.025)
    assert fit.r is None
    survived = plain_lx(fit.curve, last) / plain_lx(fit.curve, entry)
    expected = np.log(fit.curve.hazard(last) ** (life == last) * survived).sum()
    assert fit.log_likelihood == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_the_last_age_covers_the_oldest_animal():
    assert fit_siler(Ages([1, 5, 20])).last_age == 39
    assert fit_siler(Ages([1, 5, 57.9])).last_age == 57


@pytest.mark.parametrize(
    ("ages", "code"),
    [
        (Ages([1, 5, 20]), "few_deaths"),
        (Ages([0, 5, 20], died=[1, 1, 0]), "whole_ages"),
        (Ages(range(6), count=[3200, 1600, 800, 400, 200, 100], entry=[0] * 6), "siler_at_edge"),
        (Ages([0.5, 30.5], count=[5, 50], died=[1, 0]), "old_ages_extrapolated"),
        (Ages([0, 1], count=[50, 9]), "few_age_classes"),
        (Ages(AGES, count=[20] + [1] * 39), "old_ages_extrapolated"),
    ],
)
def test_doubtful_fits_say_why(ages, code):
    with pytest.warns(ModelWarning):
        fit = fit_siler(ages)
    assert {concern.code: str(concern) for concern in fit.concerns}[code] in repr(fit)


@pytest.mark.parametrize(
    ("ages", "options", "message"),
    [
        (Ages([1.5, 2.5], died=[1, 0]), {"r": 0.0}, "no growth rate enters"),
        (Ages([1, 2]), {"r": 1.046}, r"ln\(lambda\)"),
        (Ages([1, 2]), {"r": float("nan")}, r"ln\(lambda\)"),
        (Ages([1, 2]), {"min_age": 3}, "No animal died at age 3"),
        (Ages([1, 2]), {"min_age": 0.5}, "whole number"),
        (Ages([1, 45]), {"last_age": 40}, "from 45 to"),
        ([1, 2], {}, r"use Ages\(ages\)"),
    ],
)
def test_bad_input_is_named(ages, options, message):
    with pytest.raises(InputError, match=message):
        fit_siler(ages, **options)
