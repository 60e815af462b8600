"""From histories to a diagnosed fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from resight._core.arguments import number, probability
from resight._core.concerns import announce
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight.histories import Histories
from resight.inference import (
    Chains,
    Convergence,
    Density,
    Reporter,
    SamplerSettings,
    measure,
    reporting,
    sample,
    sampler_settings,
)
from resight.jollyseber import extending
from resight.jollyseber.checks.chains import watched
from resight.jollyseber.checks.diagnosis import near_augmentation, stored_diagnosis
from resight.jollyseber.checks.overdispersion import estimate_c_hat
from resight.jollyseber.checks.replicates import replicate_studies
from resight.jollyseber.density import density_of, usual_accept
from resight.jollyseber.design.design import Design, make_design, require_enough
from resight.jollyseber.extending import Files, Terms
from resight.jollyseber.latent.census import MOST_POINTWISE, Census, take_census
from resight.jollyseber.latent.components import Components
from resight.jollyseber.latent.residents import find_clusters
from resight.jollyseber.ordering import has_clusters, largest_first
from resight.jollyseber.results.assembly import assemble
from resight.jollyseber.results.fitted import Fit, finished
from resight.jollyseber.spec import DEFAULT, ModelSpec

if TYPE_CHECKING:
    import pymc as pm


class _TooFewRows(Exception):
    """The augmentation must be raised. It holds the points that the chains had reached."""


@dataclass
class _Fitting:
    """A whole fit: sample the rates, draw the latent states, and replicate the study."""

    design: Design
    extended: Any
    plan: SamplerSettings
    threshold: float | None
    reporter: Reporter

    def run(self, settings: dict[str, Any], starts: Any = None) -> Fit:
        self.density = density = density_of(self.design, self.extended, self.reporter)
        tidy = partial(largest_first, density=density) if has_clusters(density) else None
        pilot = self._find_c_hat if self.design.spec.c_hat == "auto" and not starts else None
        try:
            sampled = sample(
                density,
                self.plan,
                self._examine,
                self.reporter,
                tidy=tidy,
                pilot=pilot,
                starts=starts,
            )
        except _TooFewRows as stop:
            self.design = replace(self.design, augmentation=4 * self.design.augmentation)
            return self.run(settings, *stop.args)
        self.reporter.stage("Checking the fit")
        rates = self._rates(sampled.chains.flat) if sampled.chains.thinning > 1 else self.rates
        studies = replicate_studies(rates, self.plan.generator(1), self.plan.cores)
        settings = settings | {
            "seed": self.plan.seed,
            "sampler": sampled.settings,
            "slow_because": density.slow_because,
            "diagnosis": stored_diagnosis(self.design, sampled.convergence),
        }
        statistics = sampled.chains.statistics
        return finished(assemble(rates, density.dims, statistics, sampled.found, studies, settings))

    def _rates(self, points: Any) -> Components:
        return Components(self.density.expand(points), self.design)

    def _find_c_hat(self, chains: Chains) -> Density | None:
        studies = replicate_studies(
            self._rates(chains.flat), self.plan.generator(2), self.plan.cores
        )
        c_hat = estimate_c_hat(studies, self.design, self.plan.generator(4))
        if c_hat == 1:
            return None
        self.reporter.stage(f"Allowing for animals that are not independent (c-hat {c_hat})")
        self.design = replace(self.design, c_hat=c_hat)
        return self.density.given(c_hat=c_hat)

    def _examine(self, chains: Chains, earlier: Census | None) -> tuple[Census, Convergence]:
        self.reporter.stage("Drawing the latent states")
        design, self.rates = self.design, self._rates(chains.new)
        clustering = earlier.clustering if earlier else find_clusters(self.rates, self.threshold)
        pointwise = len(chains.flat) * design.histories.animals <= MOST_POINTWISE
        rng = self.plan.generator(10 + chains.thinning)
        census = take_census(self.rates, clustering, rng, self.plan.cores, pointwise)
        census = census.after(earlier, chains.combined) if earlier else census
        if design.may_grow and near_augmentation(census, design):
            raise _TooFewRows(chains.ends)
        return census, measure(watched(census, design), chains.diverging)


def fit(
    histories: Histories,
    *,
    model: ModelSpec | PathLike | pm.Model = DEFAULT,
    seed: int | None = None,
    augmentation: int | None = None,
    by_group: bool = False,
    detection: Terms | None = None,
    survival: Terms | None = None,
    away: str | None = None,
    detection_covariates: Files | None = None,
    survival_covariates: Files | None = None,
    ages_at_death: Any = None,
    resident_threshold: float | None = None,
    max_birth_rate: float | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    cores: int | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a Jolly-Seber model, draw its latent states, and diagnose the result.

    Parameters
    ----------
    histories
        What `read` returns.
    model
        The name of a preset (see `ModelSpec.read`), a model file, a `ModelSpec`, or a model from
        `build_model` that you have extended.
    seed
        The same seed gives the same fit, on any number of cores. The fit records the one used.
    augmentation
        The number of all-zero rows. By default it starts at 4 per animal and rises to at most 64
        if the posterior nears it. A number given here or in the model file is never raised.
    by_group
        Give each known group, such as a sex, its own detection, survival and entry, and in the
        default model its own luck in each year.
    detection, survival, away
        Terms to add to the model's own, as in ``"effort + size + (1|school:year)"``. Those of
        ``away`` act on leaving and on coming back. For detection and survival they may also be a
        function that gives a PyMC expression to add to the logit, or a list of both kinds.
    detection_covariates, survival_covariates
        A file or data frame, or a list of them, keyed by any of ``year`` (or ``occasion``), ``id``,
        ``group`` and ``site``, or a mapping such as ``{"effort": {1992: 31, ...}}``. A column
        that no term names is a term by itself. A survival covariate stands at the occasion that
        ends its interval, and an animal's at the one when it was measured. In a robust model,
        detection covariates with a column ``survey`` or ``date`` act survey by survey.
    ages_at_death
        What `resight.demography.read_ages` takes or gives. They inform the same Siler curve as the
        sightings, in a model with ``age = "siler"``.
    resident_threshold
        Call members resident from this chance of being identified on a typical occasion upward.
        By default it is where the animals split best in two, and at most 0.5.
    max_birth_rate
        The most recruits that births can supply a year for each animal. More is taken for a sign
        of a growing catalogue. By default 0.12, or 1.5 times the yearly losses if that is more.
    chains, draws, tune, target_accept
        Settings of the NUTS sampler. By default each chain tunes for 400 steps and draws 1,000,
        then goes on to at most 4,000 until the diagnosis is clean, and keeps 1,000 evenly spaced.
        Giving ``draws`` fixes the length. ``target_accept`` is 0.95, or 0.9 for a yearly model
        with clusters and under 1,000 animals, and rises if transitions diverge.
    cores
        How many chains run at once; by default as many as there are cores.
    progress
        Show a progress bar on standard error.

    Warns
    -----
    ConvergenceWarning, ModelWarning
        For each of the fit's ``concerns`` that is more than a note.
    """
    options: dict[str, Any] = {
        "augmentation": augmentation,
        "by_group": by_group or None,
        "detection": detection,
        "survival": survival,
        "away": away,
        "detection_covariates": detection_covariates,
        "survival_covariates": survival_covariates,
        "ages_at_death": ages_at_death,
    }
    design, extended = _design_of(histories, model, options)
    require_enough(histories, design.spec)
    if max_birth_rate is not None:
        max_birth_rate = number("max_birth_rate", max_birth_rate, 0.001, 100)
    settings: dict[str, Any] = {"extended": extended is not None, "max_birth_rate": max_birth_rate}
    if extended is not None:
        settings |= extending.changes(extended, design)
    threshold = probability("resident_threshold", resident_threshold)
    accept = usual_accept(design) if target_accept is None else target_accept
    stored = 3 * histories.occasions * design.shapes.entry[1]
    plan = sampler_settings(seed, chains, draws, tune, accept, cores, values_per_draw=stored)
    with reporting(progress) as reporter:
        result = _Fitting(design, extended, plan, threshold, reporter).run(settings)
    announce(concern for concern in result.concerns if concern not in histories.concerns)
    return result


def _design_of(histories: Histories, model: Any, options: dict[str, Any]) -> tuple[Design, Any]:
    """With the PyMC model, if the user has had a hand in it."""
    options = {name: value for name, value in options.items() if value is not None}
    terms = {r: extending.split(options[r]) for r in ("detection", "survival") if r in options}
    if not hasattr(model, "free_RVs"):
        if not any(functions for _, functions in terms.values()):
            formulas = {rate: formula for rate, (formula, _) in terms.items()}
            return make_design(histories, model, **options | formulas), None
        model = extending.build_model(histories, model=model, **options)
    elif options:
        raise InputError(
            "A built model already holds its augmentation, groups, terms and covariates. Give them "
            "to build_model, not to fit."
        )
    return extending.design_behind(model, histories), model
