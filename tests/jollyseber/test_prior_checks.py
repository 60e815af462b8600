import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import resight as rs
from tests.jollyseber.structures import study_for


def test_prior_predictive_draws_from_the_priors(plain):
    tree = rs.prior_predictive(plain, model="constant", draws=400, seed=1)
    prior, counts = tree["prior"], tree["prior_predictive"]
    assert stats.kstest(prior["detection"][0, :, 0], stats.beta(2, 2).cdf).pvalue > 1e-3
    assert stats.kstest(logit(prior["survival"][0, :, 0]), stats.norm(2, 1.5).cdf).pvalue > 1e-3
    assert (counts["new"].sum("occasion") == plain.animals).all()
    assert (counts["years_seen"].sum("times") == plain.animals).all()
    np.testing.assert_array_equal(tree["observed_data"]["seen"], plain.seen)


@pytest.mark.parametrize("name", ["clustered", "paper", "field", "robust", "ages"])
def test_prior_predictive_with_gaps_is_finite_and_seeded(name):
    histories = study_for(name)[0]
    tree = rs.prior_predictive(histories, model=name, draws=50, seed=1)
    prior = tree["prior"].to_dataset()
    assert (np.isfinite(prior["detection"]) == histories.surveyed).all()
    assert all(np.isfinite(prior[key]).all() for key in ("survival", "growth", "identified"))
    assert not tree["prior_predictive"]["seen"][..., ~histories.surveyed].any()
    assert tree.identical(rs.prior_predictive(histories, model=name, draws=50, seed=1))


def test_the_prior_gives_the_abundance_at_which_so_many_would_be_identified(plain):
    known = {"survival": {"logit_mean": 30}, "entry": {"first": 30}, "detection": {"mean": 0.1}}
    model = rs.ModelSpec.read("constant").replace(**known)
    prior = rs.prior_predictive(plain, model=model, draws=3, seed=1)["prior"]
    np.testing.assert_allclose(prior["abundance"], plain.animals / (1 - 0.9**7), rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_arviz_checks_the_priors_of_a_fit(constant_fit):
    import arviz as az
    import matplotlib.pyplot as plt

    tree, names = constant_fit.with_prior().idata, ["detection_mean", "survival_logit_mean"]
    assert "prior" not in constant_fit.idata
    assert stats.kstest(tree["prior"][names[0]][0], stats.beta(2, 2).cdf).pvalue > 1e-3
    expected = stats.beta(2, 2).logpdf(tree["posterior"][names[0]])
    np.testing.assert_allclose(tree["log_prior"][names[0]], expected, atol=1e-5)
    table = az.psense_summary(tree, var_names=names)
    assert (table["prior"] < table["likelihood"]).all()
    figure = az.plot_prior_posterior(tree, var_names=names).viz["figure"].item()
    assert [len(axes.lines) for axes in figure.axes] == [2, 2]
    plt.close(figure)


def test_too_few_occasions_are_refused_before_a_model_is_built():
    histories = rs.Histories.from_array([[1, 1], [0, 1]])
    for function in (rs.build_model, rs.prior_predictive, rs.fit):
        with pytest.raises(rs.InputError, match="Too few occasions"):
            function(histories, model="paper")
