"""From histories to a diagnosed fit."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from resight._core.errors import ConvergenceWarning, ModelWarning
from resight._core.files import PathLike
from resight.histories import Histories
from resight.inference.convergence import measure
from resight.inference.idle import import_later
from resight.inference.progress import Reporter, reporting
from resight.inference.sampler import SamplerSettings, probability, rounds, sampler_settings
from resight.jollyseber.checks.chains import watched
from resight.jollyseber.checks.diagnosis import diagnose, near_augmentation
from resight.jollyseber.checks.overdispersion import estimate_c_hat
from resight.jollyseber.checks.replicates import replicate_studies
from resight.jollyseber.density import density_of, usual_accept
from resight.jollyseber.extending import design_behind
from resight.jollyseber.latent.census import take_census
from resight.jollyseber.latent.components import Components
from resight.jollyseber.model.covariates import CovariateSource
from resight.jollyseber.model.design import Design, make_design, require_enough
from resight.jollyseber.ordering import has_clusters, largest_first
from resight.jollyseber.results.assembly import assemble
from resight.jollyseber.results.fitted import Fit
from resight.jollyseber.spec import DEFAULT, ModelSpec

if TYPE_CHECKING:
    import pymc as pm


def _steps(
    design: Design,
    extended: Any,
    plan: SamplerSettings,
    threshold: float | None,
    reporter: Reporter,
) -> Fit:
    """A whole fit."""
    density = density_of(design, extended, reporter)
    tidy = partial(largest_first, density=density) if has_clusters(density) else None
    for number, (chains, sampler) in enumerate(rounds(density, plan, reporter, tidy)):
        reporter.stage("Checking the fit")
        rates = Components(density.expand(chains.points.reshape(-1, density.size)), design)
        studies = replicate_studies(rates, plan.generator(1), plan.cores)
        if design.spec.c_hat == "auto" and design.c_hat == 1 and number == 0:
            c_hat = estimate_c_hat(studies, design, plan.generator(4))
            if c_hat > 1:
                reporter.note(f"The animals are not independent (c-hat {c_hat}), so sampling again")
                return _steps(replace(design, c_hat=c_hat), extended, plan, threshold, reporter)

        reporter.stage("Drawing the latent states")
        census = take_census(rates, threshold, plan.generator(3), plan.cores)
        if design.may_grow and near_augmentation(census, design):
            larger = replace(design, augmentation=4 * design.augmentation)
            return _steps(larger, extended, plan, threshold, reporter)

        mixing = measure(watched(census, design), chains.diverging)
        settings = {"seed": plan.seed, "extended": extended is not None, "sampler": sampler}
        if mixing.clean:
            break
    verdict = diagnose(census, design, mixing, sampler["target_accept"])
    return Fit(assemble(rates, density.dims, chains.statistics, census, studies, verdict, settings))


def fit(
    histories: Histories,
    *,
    model: ModelSpec | PathLike | pm.Model = DEFAULT,
    seed: int | None = None,
    augmentation: int | None = None,
    by_group: bool = False,
    detection_covariates: CovariateSource | None = None,
    survival_covariates: CovariateSource | None = None,
    ages_at_death: Any = None,
    resident_threshold: float | None = None,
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
        Give each known group, such as a sex, its own detection, survival and entry.
    detection_covariates, survival_covariates
        A file or data frame with a column ``occasion`` or ``year`` and a column per covariate, or
        a mapping such as ``{"effort": {1992: 31, ...}}``. A survival covariate stands at the
        occasion that ends its interval. In a robust model, detection covariates with a column
        ``survey`` or ``date`` act survey by survey.
    ages_at_death
        What `resight.demography.read_ages` takes or gives. They inform the same Siler curve as the
        sightings, in a model with ``age = "siler"``.
    resident_threshold
        Call members resident from this chance of being identified on a typical occasion upward.
        By default it is where the animals split best in two, and at most 0.5.
    chains, draws, tune, target_accept
        Settings of the NUTS sampler. By default each chain tunes for 400 steps and draws 1,000,
        then goes on to at most 4,000 until the diagnosis is clean, and keeps 1,000 evenly spaced.
        Giving ``draws`` fixes the length. ``target_accept`` is 0.95, or 0.85 for a yearly model
        with clusters and under 1,000 animals, and rises if transitions diverge.
    cores
        How many chains run at once; by default as many as there are cores.
    progress
        Show a progress bar on standard error.

    Warns
    -----
    ConvergenceWarning
        If the numbers cannot be trusted.
    ModelWarning
        If the prior or the augmentation decides abundance, or known states are fixed without
        modelling how they came to be known.
    """
    covariates = {"detection": detection_covariates, "survival": survival_covariates}
    extended = model if hasattr(model, "free_RVs") else None
    if extended is None:
        design = make_design(histories, model, augmentation, by_group, covariates, ages_at_death)
    else:
        given = by_group or any(
            v is not None for v in (augmentation, ages_at_death, *covariates.values())
        )
        design = replace(design_behind(extended, histories, given), chosen_augmentation=False)
    require_enough(histories, design.spec)
    threshold = probability("resident_threshold", resident_threshold)
    stored = 3 * histories.occasions * design.spec.clusters * design.groups
    if target_accept is None:
        target_accept = usual_accept(design)
    plan = sampler_settings(seed, chains, draws, tune, target_accept, cores, values_per_draw=stored)
    import_later("arviz_stats.base")
    with reporting(progress) as reporter:
        result = _steps(design, extended, plan, threshold, reporter)

    verdict = result.diagnose()
    if not verdict.converged:
        warnings.warn(str(verdict), ConvergenceWarning, stacklevel=2)
    elif verdict.weakly_identified or verdict.augmentation_reached or design.fixes_states:
        warnings.warn(str(verdict), ModelWarning, stacklevel=2)
    return result
