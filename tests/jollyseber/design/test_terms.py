"""What each kind of term adds to a rate, against arithmetic by hand; and what is refused."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import resight as rs
from resight.jollyseber.density import density_of
from resight.jollyseber.design.design import make_design
from resight.jollyseber.latent.components import Components
from tests.jollyseber.structures import random_point

ANIMALS, YEARS = 24, np.arange(2001, 2007)
_RNG = np.random.default_rng(1)
SEEN = (_RNG.random((ANIMALS, 6)) < 0.5) | (np.arange(6) == np.arange(ANIMALS)[:, None] % 3)
SIZE, POD = np.resize([2.0, 3, 7], ANIMALS), np.resize(["a", "b"], ANIMALS)
HURT = np.resize([np.nan, 2003, np.nan, 2001], ANIMALS)
EFFORT = pd.DataFrame({"year": YEARS, "effort": [5.0, 1, 4, 2, 9, 3]})
TRAITS = {"size": SIZE, "twice": 2 * SIZE, "hurt": HURT, "same": np.ones(ANIMALS)}
HISTORIES = rs.Histories.from_array(
    SEEN, labels=YEARS, groups=POD, group_column="pod", traits=TRAITS
)
AFTER_FIRST = np.arange(6) > HISTORIES.first[:, None]


def at_a_point(rate, histories=HISTORIES, **options):
    """Each animal's logit by occasion once it is identified, and the effects per unit by name."""
    design = make_design(histories, "constant", **options)
    density = density_of(design)
    rates = Components(density.expand(random_point(density)[0][None]), design)
    life, cohort = rates.life, design.cohorts.cohort
    chances = (
        life.survive[0, cohort] if rate == "survival" else life.p[0, life.detection_class[cohort]]
    )
    chances = chances[..., 0, -1].clip(0, 1 - 1e-12)
    term = next((t for t in design.terms[rate] if t.name == f"{rate}_effect"), None)
    effects = term and dict(zip(term.labels, rates.values[term.name][0] / term.scales, strict=True))
    return np.log(chances / (1 - chances)), effects


def assert_apart_by_a_constant(found, expected):
    assert np.ptp(expected) > 0.01
    assert np.ptp((found - expected)[AFTER_FIRST]) < 1e-5


def test_main_effects_and_interactions_are_per_unit():
    logits, b = at_a_point("detection", detection="size + pod*effort", detection_covariates=EFFORT)
    effort, second = EFFORT["effort"].to_numpy(), (POD == "b")[:, None]
    expected = b["size"] * SIZE[:, None] + b["pod[b]"] * second + b["effort"] * effort
    assert_apart_by_a_constant(logits, expected + b["pod[b]:effort"] * second * (effort - 4))


def test_since_acts_on_the_intervals_from_its_year_on_and_a_trend_is_per_year():
    logits, b = at_a_point("survival", survival="since(hurt) + trend")
    expected = b["since(hurt)"] * (HURT[:, None] <= YEARS - 1) + b["trend"] * YEARS
    assert_apart_by_a_constant(logits, expected)


def test_age_acts_on_detection_from_the_year_after_the_first_identification():
    born = np.where(np.arange(ANIMALS) % 2, 2001.0, np.nan)
    histories = rs.Histories.from_array(SEEN, labels=YEARS, biographies={"born_from": born})
    logits, b = at_a_point("detection", histories, detection="age")
    assert_apart_by_a_constant(logits, b["age[1]"] * (YEARS - born[:, None] < 5))


def test_a_covariate_by_group_and_year():
    table = pd.DataFrame({"year": YEARS.repeat(2), "pod": ["a", "b"] * 6, "km": np.arange(12) ** 2})
    logits, b = at_a_point("detection", detection_covariates=table)
    expected = table.pivot_table("km", "pod", "year").loc[POD].to_numpy()
    assert_apart_by_a_constant(logits, b["km"] * expected)


def test_an_animals_last_known_value_is_carried_forward():
    table = pd.DataFrame({"id": HISTORIES.ids, "year": 2001, "fat": SIZE})
    table = pd.concat([table, table[::2].assign(year=2004, fat=-1)])
    logits, b = at_a_point("survival", survival_covariates=table)
    expected = np.tile(SIZE[:, None], 6)
    expected[::2, 4:] = -1  # from the interval that starts in 2004
    assert_apart_by_a_constant(logits, b["fat"] * expected)


def test_a_random_effect_has_a_value_for_each_level():
    logits, _ = at_a_point("detection", detection="(1|pod:year)")
    assert len(np.unique(logits.round(5))) == 12
    np.testing.assert_array_equal(logits[2:], logits[:-2])


def test_effects_of_sites_average_zero_over_what_was_surveyed():
    surveyed = np.arange(6)[:, None] >= [0, 4]
    where = np.where(SEEN, (np.arange(ANIMALS)[:, None] % 2) * surveyed[:, 1], -1)
    sites = {"names": ["N", "S"], "where": where, "surveyed": surveyed}
    design = make_design(rs.Histories.from_array(SEEN, sites=sites), "constant")
    ((matrix, row),) = (term.cells["cohort"] for term in design.terms["detection"])
    assert matrix[row][0, 0, :, 0] == pytest.approx([-2 / 8, 6 / 8])


def test_many_values_go_into_bins_that_keep_nearly_all_their_variance():
    size = np.random.default_rng(1).normal(size=900)
    histories = rs.Histories.from_array(np.ones((900, 15)), traits={"size": size})
    strata = make_design(histories, "constant", detection="size").strata
    means = (np.bincount(strata.pool_of, size) / np.bincount(strata.pool_of))[strata.pool_of]
    assert (strata.binned, len(strata.pool)) == (("size",), 10)
    assert means.var() > 0.96 * size.var()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detection": "sise"}, "'sise'.*Did you mean 'size'"),
        ({"survival": "colour"}, "terms of survival name 'colour'.*Use any of"),
        ({"detection": "size + twice"}, "'twice' of detection duplicates"),
        ({"detection": "year"}, "'year'.*has effects of years.*constant"),
        ({"detection": "pod", "by_group": True}, "'pod' of detection duplicates"),
        ({"detection": "(1|pod:year)", "by_group": True}, "already has the term"),
        ({"detection": "same"}, "'same' has one value throughout"),
        ({"detection": "hurt"}, "'hurt' is empty for 12 animals"),
        ({"survival": "since(pod)"}, "needs a year"),
        ({"detection": "pod:factor(odd)"}, r"No animal has pod\[.\]:odd"),
        ({"away": "size"}, "by occasion only"),
        ({"away": "year", "model": "time"}, "no time away"),
        ({"detection": "size", "model": "paper"}, "cannot have covariates of animals"),
        ({"detection": 3}, "Give terms as text"),
    ],
)
def test_each_fault_gets_one_clear_error_before_any_sampling(options, message):
    traits = TRAITS | {"odd": 1.0 * (POD == "b")}
    histories = rs.Histories.from_array(SEEN, groups=POD, group_column="pod", traits=traits)
    with pytest.raises(rs.InputError, match=message):
        rs.fit(histories, **options)


@pytest.mark.parametrize(
    ("terms", "deviance", "size"),
    [(None, 314.54, 38.47), ("female + young + weight", 289.74, 39.85)],
)
def test_deer_mice_give_the_published_values_of_huggins_model(real_data, terms, deviance, size):
    mice = pd.read_csv(real_data / "deermice/deermice.csv")
    traits = {"female": mice["sex"], "young": 1 * (mice["age"] == "y"), "weight": mice["weight"]}
    nights = {"surveys": mice.filter(regex=r"^y\d"), "survey_occasions": [0] * 6}
    histories = rs.Histories.from_array(np.ones((38, 1)), traits=traits, **nights)
    design = make_design(histories, "robust-constant", detection=terms or "female")
    strata, columns = len(design.strata.pool), np.ones((len(design.strata.pool), 1))
    if terms:
        matrix, row = design.terms["detection"][0].cells["stratum"]
        columns = np.hstack([columns, matrix[row[0]]])

    def rates(b):
        values = {"entry": np.ones((1, 1, strata)), "logit_survival": np.ones((1, 0, strata))}
        return Components(values | {"logit_detection": (columns @ b)[None, None]}, design)

    best = optimize.minimize(lambda b: -2 * design.kernel(rates(b).flat[0])[0], 0 * columns[0])
    assert round(best.fun / 2, 2) == deviance / 2  # the published one is twice a rounded number
    found = np.bincount(design.strata.pool_of) / rates(best.x).identified[0, :, 0]
    assert found.sum() == pytest.approx(size, abs=0.005)
