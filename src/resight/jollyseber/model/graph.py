"""The PyMC model. This is the one statement of it: every fit samples this graph."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from resight.demography.siler import graph as siler
from resight.inference.op import Likelihood
from resight.jollyseber.model.ages import OLDEST
from resight.jollyseber.model.design import ROWS, Design
from resight.jollyseber.model.inputs import INPUT_DIMS, coords_of, data_of, kernel_rates, rate_data
from resight.jollyseber.model.variables import Tensor, Variables

_LIFESPAN = 50.0  # in years: the scale of the priors on a Siler curve


def build(design: Design) -> pm.Model:
    """The model of ``design``, with its sizes and data left symbolic."""
    with pm.Model(check_bounds=False) as model:
        _Builder(design, model).add_all()
    return model


class _Builder(Variables):
    def __init__(self, design: Design, model: pm.Model) -> None:
        super().__init__(model, design.priors, coords_of(design), data_of(design))
        self.design, self.spec = design, design.spec
        self.weights = self._cluster_weights()
        self.years: dict[str, Tensor] = {}  # what all clusters share, by part

    def add_all(self) -> None:
        detection = self._rate("detection")
        if self.spec.tie_ends:
            detection = detection[self.data("tied_to")]
        self._input("entry", self._entry() * self._component_weights())
        self._input("logit_detection", detection)
        self._input("logit_survival", self._rate("survival"))
        if self.spec.surveys:
            self._input("survey_effects", self._survey_effects())
        if "survival_age_effect" in self.priors:
            younger = self.prior("survival_age_effect", "age_class")
            self._input("age_effects", pt.concatenate([younger, pt.zeros(1)]))
        if self.design.has_visitors:
            self._add_visitors()
        for name in ("survival_sex_effect", "recording", "away_leave", "away_back"):
            if name in self.priors:
                self.prior(name)
        if "away_leave" in self.priors and "away_back" not in self.priors:  # away at random
            self._input("away_back", 1 - self.model["away_leave"])
        for name in self.design.zero_sds:
            pm.Deterministic(name, pt.zeros(()))

        data = {name: self.data(name) for name in rate_data(self.design)}
        rates, sizes = kernel_rates(self.model.named_vars, data), self.data("sizes")
        flat = [pt.full((sizes[k],), pt.as_tensor(rate).ravel()) for k, rate in enumerate(rates)]
        pm.Potential(
            "histories", Likelihood(self.design)(pt.concatenate(flat))[0] / self.data("c_hat")
        )

    def _input(self, name: str, value: Tensor) -> None:
        pm.Deterministic(name, value, dims=self.dims(*INPUT_DIMS[name]) or None)

    def _cluster_weights(self) -> Tensor:
        """Stick-breaking: each stick leaves the share u^(1/alpha) to the clusters after it."""
        if "concentration" not in self.priors:
            return pt.ones(1)
        logit_u = pm.Logistic("stick_raw", 0.0, 1.0, dims=self.dims("cluster"))
        log_left = -pt.softplus(-logit_u) / self.prior("concentration")
        before = pt.exp(pt.cumsum(log_left) - log_left)
        return before * pt.switch(self.data("last_cluster"), 1.0, -pt.expm1(log_left))

    def _component_weights(self) -> Tensor:
        if not self.design.by_group:
            return self.weights
        odds = pt.exp(self._contrasts(self.prior("group_share", "contrast")))
        return (odds[:, None] / odds.sum() * self.weights).ravel()

    def _rate(self, part: str) -> Tensor:
        """The logit of a rate, as occasions or intervals x components."""
        return self._by_group(part, self._logit(part))

    def _entry(self) -> Tensor:
        """beta, as occasions x components."""
        years, first = self.data("entry_years")[:, None], self.data("first_occasion")[:, None]
        if self.design.closed:
            return first
        if "entry_first" not in self.priors:
            log_waits = -pt.softplus(self._rate("entry")) * (years + first)
            return -pt.expm1(log_waits) * pt.exp(pt.cumsum(log_waits, axis=0) - log_waits)
        later = pt.exp(self._logit("entry")) * years
        later /= later.sum(axis=0)
        logit = self.prior("entry_first") + self.effects("entry_first_cluster", "cluster")
        if self.design.by_group:
            logit = self._by_group("entry", pt.broadcast_to(logit, (1, self.size("cluster"))))
            later = pt.tile(later, (1, self.data("groups")))
        at_start = pt.sigmoid(logit)
        return first * at_start + (1 - at_start) * later

    def _logit(self, part: str) -> Tensor:
        """A part's centre plus its effects, as occasions or intervals x clusters."""
        total = self.effects(f"{part}_cluster", "cluster")
        if f"{part}_mean" in self.priors:
            total += self._level(f"{part}_mean")
        if f"{part}_logit_mean" in self.priors:
            total += self._centre(f"{part}_logit_mean", total)
        if f"{part}_cluster_mean" in self.priors:
            total += self._level(f"{part}_cluster_mean", "cluster")
        if part == "survival" and self.spec.survival.age == "siler":
            total += self._add_siler() - (self.weights * total).sum()

        self.years[part] = self._year_effects(part) + pt.zeros(self.size(ROWS[part]))
        if part in self.design.covariates and not self.design.covariates[part].by_survey:
            self.years[part] += self._covariates(part)
        total += self.years[part][:, None]
        total += self.effects(f"{part}_cluster_year", ROWS[part], "cluster")
        return total + pt.zeros((1, self.size("cluster")))

    def _year_effects(self, part: str) -> Tensor:
        sd = self.prior(f"{part}_year_sd") if f"{part}_year_sd" in self.priors else None
        if f"{part}_walk_sd" in self.priors:
            walk = self.prior(f"{part}_walk_sd") ** 2 * self.data(f"{part}_walk")
            sd = pt.sqrt(walk if sd is None else walk + sd**2)
        if sd is None:
            return pt.zeros(())
        waves = self.informed(f"{part}_year", sd, f"{part}_information", f"{part}_wave")
        return (self.data(f"{part}_waves") * waves).sum(axis=1)

    def _covariates(self, part: str) -> Tensor:
        # Results give this effect per unit of the covariate, so the sampled one has its own name.
        name, dim = f"{part}_effect", f"{part}_covariate"
        effects = pm.Deterministic(name, self.prior(name, dim, suffix="_raw"), dims=dim)
        return (self.data(f"{part}_covariates") * effects).sum(axis=1)

    def _level(self, name: str, *dims: str) -> Tensor:
        """The logit of a probability. That of detection lies between the floor and 1."""
        level = self.prior(name, *dims)
        if not name.startswith("detection"):
            return pm.math.logit(level)
        if self.spec.detection.floor is not None:
            level = self.data("floor") + (1 - self.data("floor")) * level
        return self._on_one_survey(level)

    def _on_one_survey(self, chance: Tensor) -> Tensor:
        """The logit on each survey that gives this chance over an average occasion."""
        if not self.spec.surveys:
            return pm.math.logit(chance)
        return pt.log(pt.expm1(-pt.log1p(-chance) / self.data("surveys_each")))

    def _centre(self, name: str, effects: Tensor) -> Tensor:
        """The centre of some cluster effects, sampled by way of the population's mean.

        The data fix that mean, not the centre. Sampled directly, the centre and the effects trade
        off along a curved ridge on which transitions diverge. The prior is the same either way.
        """
        prior = self.priors[name]
        if effects.ndim == 0 or prior.family not in ("Normal", "Logistic"):
            return self.prior(name)
        location, scale = (self.data(f"{name}_{key}") for key in prior.argument_names)
        offset = (self.weights * effects).sum()
        overall = getattr(pm, prior.family)(f"{name}_raw", location + offset, scale)
        return pm.Deterministic(name, overall - offset)

    def _survey_effects(self) -> Tensor:
        total = pt.zeros(self.size("survey"))
        if "surveys_sd" in self.priors:
            sd = self.prior("surveys_sd")
            total += self.informed("surveys", sd, "surveys_information", "survey")
        if "detection" in self.design.covariates and self.design.covariates["detection"].by_survey:
            total += self._covariates("detection")
        return total

    def _add_visitors(self) -> None:
        effects = self.effects("visitors_year", "occasion") + pt.zeros(self.size("occasion"))
        self._input("visitor_ratio", self.prior("visitors_ratio") * pt.exp(effects))
        if not self.spec.surveys:
            if self.design.cohorts:
                self._input("visitor_orders", self.data("sighting_offset"))
            return
        # The chance of being identified on some given surveys, given that it was on one at least.
        logit = self._on_one_survey(self.prior("visitors_detection")) + self.years["detection"]
        self._input("visitor_detection", logit)
        each = pt.softplus(logit[self.data("survey_occasion")] + self.model["survey_effects"])
        so_far = pt.concatenate([pt.zeros(1), pt.cumsum(each)])[self.data("sighting_surveys")]
        odds = self.data("sighting_times") * logit[self.data("sighting_occasion")]
        found = odds - pt.log(pt.expm1(so_far[:, 1] - so_far[:, 0]))
        self._input("visitor_orders", found + self.data("sighting_offset"))

    def _add_siler(self) -> Tensor:
        """Add each age's effect, and return the logit survival of an animal of unknown age."""
        curve = siler.add_curve(_LIFESPAN, _LIFESPAN / 2, "siler", dims=self.dims("siler_term"))
        hazard = pt.minimum(siler.cumulative_hazard(curve, np.arange(2.0 * OLDEST + 1)), 600)
        yearly = pt.maximum(hazard[1:] - hazard[:-1], 1e-12)[:OLDEST]
        by_age = -pt.log(pt.expm1(yearly + 10 * (hazard[1 : OLDEST + 1] >= 600)))
        # Where ages are as common as they are long-lived, the odds of surviving among those of age
        # x and over equal the expectation of life at x.
        ahead = pt.cumsum(pt.exp(-hazard)[:0:-1])[::-1]
        ages = self.data("least_age") + np.arange(OLDEST // 2 + 1)
        unknown = (pt.log(ahead) + hazard[:-1])[ages]
        self._input("age_effects", pt.concatenate([by_age, unknown]) - unknown[0])
        if strandings := self.design.strandings:
            rows, span = self.data("strandings"), self.data("strandings_span")
            growth = None if strandings.followed else self.prior("survival_growth")
            pm.Potential("ages_at_death", siler.log_likelihood(curve, rows, span, growth))
        return unknown[0]

    def _by_group(self, part: str, logit: Tensor) -> Tensor:
        """Repeat the clusters for each known group, adding that group's effect."""
        if not self.design.by_group:
            return logit
        effects = pt.zeros(self.data("groups"))
        if f"{part}_group_effect" in self.priors:
            effects = self._contrasts(self.prior(f"{part}_group_effect", "contrast"))
        shape = logit.shape[0], self.size("component")
        return (logit[:, None, :] + effects[:, None]).reshape(shape)

    def _contrasts(self, effects: Tensor) -> Tensor:
        """Zero for the first known group, then the others' effects."""
        return (self.data("contrasts") * effects).sum(axis=1)
