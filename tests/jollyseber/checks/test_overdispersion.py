"""c-hat: when it is found, and what it does."""

import numpy as np
import pytest

import resight as rs
from resight.jollyseber.checks.overdispersion import LEAST, LEVEL
from resight.jollyseber.checks.surveys import togetherness
from resight.jollyseber.density import density_of
from resight.jollyseber.design.design import make_design
from resight.jollyseber.latent.components import Components
from tests.jollyseber.cases import TINY_FIT, assert_books_are_kept, plain_study, quiet_fit, rebuilt
from tests.jollyseber.structures import random_point

CONSTANT = rs.ModelSpec.read("constant")


@pytest.fixture(scope="module")
def fits():
    """The same study with a c-hat of 1, 4 and 9."""
    histories = plain_study(animals=300, detection=0.35).histories
    options = {"seed": 1, "chains": 2, "draws": 500, "tune": 200}
    return {c: quiet_fit(histories, model=CONSTANT.replace(c_hat=c), **options) for c in (1, 4, 9)}


def spread(draws):
    return np.subtract(*np.quantile(draws, [0.9, 0.1], axis=0))


def test_trends_and_vital_rates_widen_with_the_root_of_c_hat(fits):
    def spreads(fit):
        rates, change = fit.vital_rates(), fit.trend().change
        return {
            "trend": np.log1p(change["upper75"]) - np.log1p(change["lower75"]),
            "survival": spread(rates.survival.mean(axis=1)),
            "growth": spread(np.log(rates.growth)),
            "abundance": spread(np.log(rates.abundance)),
        }

    narrow, wide = spreads(fits[1]), spreads(fits[4])
    ratios = {name: wide[name] / narrow[name] for name in wide}
    # Given the rates, the states are drawn as if animals were independent. So that part of a
    # count's spread stays as it was, and the rest doubles.
    for name in ("trend", "abundance"):
        assert 1.3 < ratios.pop(name) < 2.5
    assert ratios == pytest.approx({"survival": 2, "growth": 2}, rel=0.25)
    assert fits[4].summary()["c_hat"] == 4
    assert "c-hat 4.00" in " ".join(fits[4].vital_rates().warnings)
    assert "c-hat" not in str(fits[1])


def test_c_hat_weighs_the_likelihood_and_not_the_priors(plain):
    densities = [density_of(make_design(plain, CONSTANT.replace(c_hat=c))) for c in (1, 2)]
    point = random_point(densities[0])[0]
    design = make_design(plain, CONSTANT)
    likelihood = design.kernel(Components(densities[0].expand(point[None]), design).flat[0])[0]
    whole, half = (density.evaluate(point)[0] for density in densities)
    assert whole - half == pytest.approx(likelihood / 2, abs=1e-3)  # rates are float32


@pytest.mark.filterwarnings("ignore::resight.ModelWarning")
def test_one_model_compares_as_equal_whatever_its_c_hat(fits):
    plain = rs.compare({str(c): fit for c, fit in fits.items()}).set_index("name")
    assert plain["elpd_diff"].max() < 3  # with weights that ignore the tempering it is about 30
    assert not plain["warning"].str.contains("c-hat").any()

    with pytest.warns(rs.ModelWarning, match=r"c-hat 4\.00"):
        table = rs.compare({"4": fits[4], "9": fits[9]}).set_index("name")
    assert table.loc["4", "se"] == pytest.approx(2 * plain.loc["4", "se"])
    assert table["warning"].str.contains("se and dse have been widened by 100%").all()


@pytest.mark.parametrize("name", ["field", "robust"])
def test_pods_are_found_and_the_books_still_kept(name, tmp_path):
    options = {"animals": 150, "years": 8, "surveys": 6, "death_recording": 0.3}
    histories = plain_study(pod_size=15, **options).histories
    histories = rebuilt(histories, groups=np.arange(histories.animals) % 2)
    model = rs.ModelSpec.read(name).replace(clusters=2)
    fit = quiet_fit(histories, model=model, by_group=True, resident_threshold=0.4, **TINY_FIT)
    fit.save(tmp_path / "fit.nc")
    fit = rs.load(tmp_path)
    assert fit.diagnose().c_hat > 1.5
    assert f"c-hat {fit.diagnose().c_hat:.2f}" in " ".join(fit.summary()["warnings"])
    assert_books_are_kept(fit)


def together(seed, **options):
    options |= {"years": 3, "residents": 50, "transients": 100, "detection": 0.7, "surveys": 8}
    design = make_design(rs.simulate(seed=seed, **options).histories, "robust")
    return togetherness(design, np.random.default_rng(seed))


def test_togetherness_is_near_one_without_pods_however_animals_differ():
    ratios, chances = np.transpose([together(seed) for seed in range(10)])
    assert ratios.mean() == pytest.approx(1, abs=0.15)
    assert np.sum(chances < 0.05) <= 2
    ratio, chance = together(0, pod_size=10)
    assert ratio >= LEAST
    assert chance < LEVEL
