"""The parts that `model` is made of: priors, terms, and the forms in which they sample best.

Sizes and data are added to the PyMC model when they are first needed, and stay symbolic, so that
one graph serves every study of the same structure.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from resight.demography.siler import graph as siler
from resight.inference.op import Likelihood
from resight.jollyseber.checks.replicates import replicate_detections
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.inputs import RATE_DIMS, coords_of, effects_of, kernel_rates
from resight.jollyseber.design.names import OLDEST
from resight.jollyseber.design.terms import Term
from resight.jollyseber.latent.components import Components

type Tensor = Any

_ROWS = {"survival": "interval"}  # other rates have a row for each occasion
_LIFESPAN = 50.0  # in years: the scale of the priors on a Siler curve


class Softplus(Transform):
    """How an SD is sampled, or with ``power`` 2 a ratio: as its log near 0, and itself further up.

    The data often allow such a quantity to be 0 and yet bound it sharply from above. On the log
    scale that is a long tail beside a wall, and no one length of step suits both.
    """

    name = "softplus"
    _BEND = 7.0  # 1 over the value at which it turns from one scale to the other

    def __init__(self, power: int) -> None:
        self.power = power

    def _stretched(self, value: Tensor) -> Tensor:
        """Random starts lie between -1 and 1, which then give 0.1 to 1."""
        return self._BEND / 2 * (1 + value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (pt.softplus(self._stretched(value)) / self._BEND) ** self.power

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        soft = self._BEND * value ** (1 / self.power)
        return (soft + pt.log1mexp(-soft)) * 2 / self._BEND - 1

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        root, slope = pt.softplus(stretched := self._stretched(value)), -pt.softplus(-stretched)
        return slope + np.log(self.power / 2) + (self.power - 1) * pt.log(root / self._BEND)


class Variables:
    def __init__(self, model: pm.Model, design: Design) -> None:
        self.model, self.design, self.priors = model, design, design.priors
        self._coords, self._arrays = coords_of(design), design.data
        self._coefficients: dict[str, Tensor] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.priors

    def dims(self, *names: str) -> tuple[str, ...]:
        for name in names:
            if name not in self.model.coords:
                self.model.add_coord(name, self._coords[name])
        return names

    def size(self, name: str) -> Tensor:
        return self.model.dim_lengths[self.dims(name)[0]]

    def data(self, name: str) -> Tensor:
        if name not in self.model.named_vars:
            # pm.Data would want dimensions, and save every array with each sample.
            self.model.register_data_var(pytensor.shared(self._arrays[name].copy(), name=name))
        return self.model[name]

    def prior(self, name: str, *dims: str, variable: str | None = None) -> Tensor:
        """A variable with the model file's prior of this name, or its fixed value."""
        prior, variable = self.priors[name], variable or name
        arguments = {key: self.data(f"{name}_{key}") for key in prior.argument_names}
        if prior.family == "Fixed":
            value = pt.full([self.size(dim) for dim in dims], arguments["value"])
            return pm.Deterministic(variable, value, dims=dims or None)
        if prior.bounds == (0, np.inf) and name.endswith(("_sd", "_ratio")):
            arguments["default_transform"] = Softplus(2 if name.endswith("_ratio") else 1)
        return getattr(pm, prior.family)(variable, **arguments, dims=self.dims(*dims) or None)

    def rate(self, name: str, value: Tensor) -> Tensor:
        """Name one of the likelihood's inputs. A component is a cluster within a stratum."""
        dims = self.dims(*RATE_DIMS.get(name, ()))
        if "component" in dims:
            value = value.reshape([self.size(dim) for dim in dims])
        return pm.Deterministic(name, value, dims=dims or None)

    def effects(self, name: str, *dims: str) -> Tensor:
        """Non-centred normal effects, or zero if the model gives them no SD."""
        if f"{name}_sd" not in self:
            return pt.zeros(())
        raw = pm.Normal(f"{name}_raw", 0.0, 1.0, dims=self.dims(*dims))
        return self.prior(f"{name}_sd") * raw

    def partly_centred(self, name: str, sd: Tensor, dim: str) -> Tensor:
        """Normal effects. Those that the data fix are sampled nearly as they are, and others in
        units of their SD. The prior is the same either way.
        """
        spread = pt.sqrt(1 + self.data(f"{name}_information") * sd**2)
        return sd / spread * pm.Normal(f"{name}_raw", 0.0, spread, dims=self.dims(dim))

    def terms(self, rate: str, level: str = "stratum") -> Tensor:
        """The sum of a rate's terms at one level: rows x strata, or by survey."""
        total = pt.zeros(())
        for term in self.design.terms[rate]:
            if term.name not in self._coefficients:
                self._coefficients[term.name] = self._draw(term)
            if level in term.cells:
                total += effects_of(term, level, self._coefficients[term.name], self.data)
        if level == "survey":
            return total + pt.zeros(self.size("survey"))
        rows = 1 if rate == "start" else self.size(_ROWS.get(rate, "occasion"))
        return total + pt.zeros((rows, 1 if rate.startswith("away") else self.size("stratum")))

    def _draw(self, term: Term) -> Tensor:
        dims = [term.dim] if term.dim else []
        if term.variable in self.model.named_vars:
            return self.model[term.variable]
        if term.name in self:
            effects = self.prior(term.name, *dims, variable=term.variable)
            if term.variable != term.name:  # results give that name to the effect per unit
                pm.Deterministic(term.name, effects, dims=dims)
            return effects
        sd = self.prior(f"{term.name}_sd") if f"{term.name}_sd" in self else None
        if (walk := term.name.replace("_year", "_walk_sd")) in self:
            variance = self.prior(walk) ** 2 * self.data(f"{term.name}_walk")
            sd = pt.sqrt(variance if sd is None else variance + sd**2)
        effects = self.partly_centred(term.name, sd, *dims)
        if "cohort" in term.cells:
            pm.Deterministic(term.variable, effects, dims=dims)
        return effects

    def stick_breaking(self) -> Tensor:
        """Each stick leaves the share u^(1 / alpha) to the clusters after it."""
        if "concentration" not in self:
            return pt.ones(self.size("cluster"))
        logit_u = pm.Logistic("stick_raw", 0.0, 1.0, dims=self.dims("cluster"))
        log_left = -pt.softplus(-logit_u) / self.prior("concentration")
        before = pt.exp(pt.cumsum(log_left) - log_left)
        return before * pt.switch(self.data("last_cluster"), 1.0, -pt.expm1(log_left))

    def centre(self, name: str, offset: Tensor) -> Tensor:
        """The centre of some cluster effects, sampled by way of the population's mean.

        The data fix that mean, not the centre. Sampled directly, the centre and the effects trade
        off along a curved ridge on which transitions diverge. The prior is the same either way.
        """
        prior = self.priors[name]
        if offset is None or prior.family not in ("Normal", "Logistic"):
            return self.prior(name)
        location, scale = (self.data(f"{name}_{key}") for key in prior.argument_names)
        overall = getattr(pm, prior.family)(f"{name}_raw", location + offset, scale)
        return pm.Deterministic(name, overall - offset)

    def on_one_survey(self, chance: Tensor) -> Tensor:
        """The logit on each survey that gives this chance over an average occasion."""
        if not self.design.spec.surveys:
            return pm.math.logit(chance)
        return pt.log(pt.expm1(-pt.log1p(-chance) / self.data("surveys_each")))

    def siler_curve(self) -> Tensor:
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
        self.rate("age_effects", pt.concatenate([by_age, unknown]) - unknown[0])
        if strandings := self.design.strandings:
            rows, span = self.data("strandings"), self.data("strandings_span")
            growth = None if strandings.followed else self.prior("survival_growth")
            pm.Potential("ages_at_death", siler.log_likelihood(curve, rows, span, growth))
        return unknown[0]

    def jolly_seber(self, name: str, observed: Any) -> Tensor:
        """The histories, given the rates that the model has named. `hmm` states their chance."""
        design, sizes = self.design, self.data("sizes")
        rates = kernel_rates(design, self.model.named_vars, self.data, pt.log)
        flat = [pt.full((sizes[k],), pt.as_tensor(rate).ravel()) for k, rate in enumerate(rates)]

        def logp(value: Tensor, flat: Tensor, c_hat: Tensor, like: Tensor) -> Tensor:
            return Likelihood(design)(flat)[0] / c_hat

        def random(flat: Any, c_hat: Any, like: Any, rng: Any, size: Any) -> Any:
            return replicate_detections(Components.from_flat(flat[None], design), rng)[0]

        return pm.CustomDist(
            name,
            *(pt.concatenate(flat), self.data("c_hat"), pt.as_tensor(observed)),
            logp=logp,
            random=random,
            signature="(n),(),(a,t)->(a,t)",
            dtype="int8",
            observed=observed,
            dims=self.dims("animal", "occasion"),
        )


def shares(log_odds: Tensor) -> Tensor:
    """Shares along the last axis, from the log odds of all but the first against it."""
    odds = pt.exp(pt.concatenate([pt.zeros(1), log_odds]))
    return odds / odds.sum()
