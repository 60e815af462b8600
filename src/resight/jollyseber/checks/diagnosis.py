"""All that is to be said against a fit, worked out from its stored draws.

Nothing here is stored as prose, so a fit saved by an earlier release is judged as a new one is.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from resight._core.concerns import Concern, from_sentences, ranked, sentences, verdict_of
from resight._core.formats import counted, listed
from resight.histories.conventions import UNKNOWN_GROUP
from resight.histories.core import MIN_OCCASIONS
from resight.histories.describing.closure import closure_test
from resight.histories.describing.goodness import CRITICAL_Z
from resight.inference.convergence import Convergence
from resight.jollyseber import windows
from resight.jollyseber.checks.overdispersion import column_behind

if TYPE_CHECKING:
    from resight.jollyseber.design.design import Design
    from resight.jollyseber.latent.census import Census
    from resight.jollyseber.results.fitted import Fit

EVERYTHING = ("abundance", "trend", "survival", "recruitment", "projection")
NUMBERS = ("abundance", "trend", "projection")
# Abundance is weakly identified where its 95% interval spans more than this factor.
WEAK_RATIO = 2.5
_WEAK_UNSEEN = 0.6
_OFTEN_EMPTY, _CLOSURE = 0.05, 0.02
_LARGE_C_HAT = 3.0
_MANY_SHORT_STAYS, _FEW_FOR_VISITORS = 0.05, 5
# Each flag of a diagnosis says whether there is a concern with this code.
FLAGS = ("weakly_identified", "passing_through", "augmentation_reached")


@dataclass(frozen=True, kw_only=True, repr=False)
class Diagnosis:
    """How far a fit can be trusted.

    Attributes
    ----------
    concerns
        All that is to be said against the fit, the worst first.
    converged
        R-hat is at most 1.05, every effective size at least 400, and at most 1% of transitions
        diverged, for yearly abundance, survival and detection of every group. If False, do not use
        the numbers.
    rhat_max, ess_min, divergences
        The worst rank-normalised R-hat, the least bulk effective size, and the count of divergent
        transitions.
    weakly_identified
        The data say so little about abundance that the prior shapes it.
    passing_through
        Besides that, test 3.SR finds animals that never return. If they visit once, the abundance
        and survival of all animals are far too high, and only the residents' figures hold.
    augmentation_reached
        The number of all-zero rows limits abundance, which may be higher than reported.
    c_hat
        How much more the data vary than independent animals would. The likelihood was raised to
        the power 1 / c_hat, which widens every result; 1 means that no allowance was needed.
    warnings
        Each concern in words, with what to do next.
    """

    converged: bool
    rhat_max: float
    ess_min: float
    divergences: int
    weakly_identified: bool
    passing_through: bool = False
    augmentation_reached: bool
    c_hat: float = 1.0
    warnings: tuple[str, ...] = ()
    concerns: tuple[Concern, ...] = ()

    def __post_init__(self) -> None:
        concerns = self.concerns or from_sentences(self.warnings)
        vars(self).update(concerns=concerns, warnings=sentences(concerns))

    @property
    def verdict(self) -> str:
        """One line for people. The fit's own ``verdict`` is one word, for programs."""
        but = {"caution": ", but quote it with caution", "unreliable": ", but UNRELIABLE"}
        state = "Converged" + but.get(verdict_of(self.concerns), "")
        return (
            f"{state if self.converged else 'NOT CONVERGED'}: R-hat up to "
            f"{self.rhat_max:.3f}, effective size from {self.ess_min:,.0f}, "
            f"{self.divergences:,} divergence{'s' * (self.divergences != 1)}."
        )

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *map(bulleted, self.warnings)])

    def _flags(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("concerns", "warnings")}


def bulleted(warning: str) -> str:
    return textwrap.fill(warning, 100, initial_indent="- ", subsequent_indent="  ")


def stored_diagnosis(design: Design, chains: Convergence) -> dict[str, Any]:
    """What a fit stores for its diagnosis: that which its draws cannot give again."""
    measured = asdict(chains)
    return {
        "rhat_max": measured.pop("rhat"),
        "ess_min": measured.pop("ess"),
        **measured,
        "c_hat": design.c_hat,
        "of_ages_at_death": list(design.strandings.warnings if design.strandings else ()),
    }


def stored_convergence(settings: Mapping[str, Any]) -> Convergence:
    """Fits of formats 1 and 2 do not say which quantity was worst."""
    stored, sampler = settings["diagnosis"], settings["sampler"]
    return Convergence(
        rhat=stored["rhat_max"],
        ess=stored["ess_min"],
        worst_rhat=stored.get("worst_rhat", "the worst quantity"),
        worst_ess=stored.get("worst_ess", "the worst quantity"),
        divergences=stored["divergences"],
        transitions=stored.get("transitions", sampler["chains"] * sampler["draws"]),
    )


def diagnosis_of(fit: Fit, *others: Concern) -> Diagnosis:
    """Rank the concerns found here, ``others`` and those of the data in one list."""
    chains, design, settings = fit._convergence, fit._design, fit._settings
    concerns = ranked(
        chains.concerns(EVERYTHING, settings["sampler"]["target_accept"], _simpler(design)),
        _too_little_data(fit),
        _short_stays(fit),
        others,
        _shared_luck(design, fit._c_hat),
        _of_surveys(design),
        _of_design(design),
        _of_terms(fit),
        _of_clusters(fit),
        from_sentences(settings["diagnosis"].get("of_ages_at_death", ()), "survival"),
        fit.histories.concerns,
    )
    codes = {concern.code for concern in concerns}
    flags: dict[str, Any] = {flag: flag in codes for flag in FLAGS}
    return Diagnosis(
        converged=chains.converged,
        rhat_max=chains.rhat,
        ess_min=chains.ess,
        divergences=chains.divergences,
        c_hat=fit._c_hat,
        concerns=concerns,
        **flags,
    )


def near_augmentation(census: Census, design: Design) -> bool:
    return _near_limit(census.by_draw["never_seen"], design.augmentation)


def _near_limit(never_seen: NDArray[Any], augmentation: int) -> bool:
    """Whether more than 1% of draws use over 90% of the all-zero rows."""
    return bool(np.mean(never_seen >= 0.9 * augmentation) > 0.01)


def spread(abundance: NDArray[Any]) -> NDArray[np.float64]:
    """The factor between the 2.5% and 97.5% points of counts along axis 0."""
    lower, upper = np.quantile(abundance, [0.025, 0.975], axis=0)
    return upper / np.maximum(lower, 1)


def _simpler(design: Design) -> str:
    spec = design.spec
    if spec.name == "constant":
        return "fewer terms"
    simpler = "`--model time`" if spec.clusters > 1 else "`--model constant`"
    if spec.surveys:
        simpler = "`--model robust-constant`" if spec.clusters > 1 else 'away = "none"'
    return f"a simpler model ({'clusters = 3 in a model file, or ' * (spec.clusters > 3)}{simpler})"


def _too_little_data(fit: Fit) -> Iterator[Concern]:
    design, histories, ever = fit._design, fit.histories, fit._draws("superpopulation")
    never_seen = ever + fit._visitors_ever - histories.animals
    if design.augmented and _near_limit(never_seen, design.augmentation):
        yield Concern(
            "augmentation_reached",
            "serious",
            NUMBERS,
            f"Abundance is held down by the limit of {design.augmentation:,} animals never "
            "identified, so it may be higher than reported.",
            "Refit with a larger `--augmentation`; if abundance rises again, the data do not "
            "bound it.",
        )

    first, last = windows.default_span(histories, design.spec)
    inner = first + np.flatnonzero(histories.surveyed[first : last + 1])
    ratio = np.median(spread(fit._draws("abundance", "all")[:, inner]))
    unseen = np.median(never_seen / np.maximum(ever, 1))
    reasons = [f"a typical year's 95% interval spans a factor of {ratio:.1f}"] * bool(
        ratio > WEAK_RATIO
    ) + [f"{unseen:.0%} of the estimated animals were never identified"] * bool(
        unseen > _WEAK_UNSEEN
    )
    if not reasons:
        return
    once = np.mean(design.counts.sum(axis=1) == 1)
    yield Concern(
        "weakly_identified",
        "serious" if len(reasons) > 1 else "moderate",
        NUMBERS,
        f"Abundance is weakly identified, so the prior shapes it: {', and '.join(reasons)} "
        f"({once:.0%} of the identified were seen only once).",
        "Quote the interval and not the median, and refit with other priors to see how it moves.",
    )
    if design.spec.clusters > 1 and not design.has_visitors and _finds_transients(design):
        yield Concern(
            "passing_through",
            "serious",
            EVERYTHING,
            "Many animals never return (test 3.SR), and if they only pass through, the abundance "
            "and survival of all animals are far too high.",
            "Refit with `--model field`, which allows for visitors.",
        )


def _finds_transients(design: Design) -> bool:
    if design.histories.surveyed.sum() < MIN_OCCASIONS:
        return False
    return bool(design.histories.goodness_of_fit().set_index("test")["z"]["3.SR"] > CRITICAL_Z)


def _short_stays(fit: Fit) -> Iterator[Concern]:
    """Members in components that lose a quarter a year, and thrice what others do."""
    if not fit._design.has_visitors:
        return
    loss = 1 - expit(fit._pooled.values["logit_survival"]).mean(axis=1)
    weights = fit._flows.alive[:, 0] + fit._flows.joining.sum(axis=1)
    by_cluster = len(loss), -1, fit.model.clusters  # a known covariate may rightly lower survival
    loss, weights = (
        loss.reshape(by_cluster),
        weights[:, : loss.shape[1]].reshape(by_cluster) + 1e-30,
    )
    shares = weights.sum(axis=1)
    loss = (loss * weights).sum(axis=1) / shares
    least = np.where(shares > 0.1, loss, 1).min(axis=1, keepdims=True)
    share = np.median((shares * (loss > np.maximum(0.25, 3 * least))).sum(axis=1))
    if share >= _MANY_SHORT_STAYS:
        yield Concern(
            "short_stays",
            "serious",
            ("abundance", "survival", "recruitment", "projection"),
            f"About {share:.0%} of the members are lost far sooner than the rest, and if they are "
            "visitors who stay a while, abundance is too high and survival too low.",
            "If they are calves, refit with `--model ages`." * (not fit.model.survival.age),
        )


def _of_clusters(fit: Fit) -> Iterator[Concern]:
    for group, empty in zip(fit.groups, (~fit._draws("member").any(axis=2)).mean(0), strict=False):
        if empty > _OFTEN_EMPTY:
            yield Concern(
                "empty_group",
                "note",
                (),
                f"No detection cluster is {'seldom seen' if group == 'transient' else group} in "
                f"{empty:.1%} of the draws, so that group's rates come from the others alone.",
                "Choose another `--resident-threshold`, or none.",
            )
    clusters = fit.model.clusters
    if clusters > 1 and (full := np.mean(fit._draws("clusters_in_use") == clusters)) > 0.5:
        yield Concern(
            "all_clusters_used",
            "note",
            ("abundance",),
            f"All {clusters} detection clusters are in use in {full:.0%} of draws, so their number "
            "may shape the result.",
            "Refit with a larger 'clusters' in a model file, and compare.",
        )


def _shared_luck(design: Design, c_hat: float) -> Iterator[Concern]:
    if c_hat == 1:
        return
    yield Concern(
        "overdispersed",
        "moderate",
        EVERYTHING,
        f"The data vary more than those of independent animals would (c-hat {c_hat:.2f}), as when "
        f"animals travel in pods, so intervals have been widened by up to {c_hat**0.5 - 1:.0%}.",
        "That may not be enough: look for pods that avoid the surveys, or groups that use "
        "different areas." * (c_hat > _LARGE_C_HAT),
    )
    if column := column_behind(design):
        yield Concern(
            "luck_of_groups",
            "serious",
            NUMBERS,
            f"Animals of one '{column}' are seen in the same years, which c-hat hides but does not "
            "mend: abundance and its trend may follow those groups' luck.",
            f'Refit with `--detection "(1|{column}:year)"`.'
            if column.isidentifier()
            else f"Refit with the term (1|`{column}`:year) in `--detection`.",
        )
    if design.spec.surveys:
        yield Concern(
            "seen_together",
            "serious",
            ("abundance", "projection"),
            "Animals are seen together, which pulls a robust design's abundance down: by about a "
            "fifth in simulated three-year studies, which c-hat does not make up for.",
        )


def _of_surveys(design: Design) -> Iterator[Concern]:
    histories = design.histories
    if not (design.spec.surveys and histories.surveys):
        return
    if design.closed:
        yield Concern(
            "closed_population",
            "note",
            ("abundance",),
            "One occasion is a closed population: visitors count as members, animals that were "
            "away are not counted, and there is no survival, trend or projection.",
        )
    elif histories.surveyed.sum() < MIN_OCCASIONS:
        yield Concern(
            "two_occasions",
            "moderate",
            ("abundance", "survival", "projection"),
            "Two occasions cannot tell a death from an absence or a visit, so survival is the "
            "chance of being in the area again, and abundance is of those in the area, visitors "
            "included, and runs low if many are seldom seen.",
        )
    if design.as_in_mark and "away_leave" in design.priors:
        yield Concern(
            "nobody_away_at_first",
            "moderate",
            ("trend", "projection"),
            "As in MARK, nobody is away on the first occasion, so the trend and growth of all "
            "animals are too high.",
            "For those, and for projections, refit with `--model robust`.",
        )
    pairs, occasion = histories.surveys.identifications, histories.surveys.occasion
    if (p := closure_test(pairs, occasion, histories.labels)["p_shuffled"].iloc[-1]) < _CLOSURE:
        yield Concern(
            "not_closed",
            "moderate",
            ("abundance",),
            f"Animals come and go within an occasion (Otis's test of closure, p = {p:.3f}), so the "
            "number present is of those there for some of it, and may be too low.",
            "Make the occasions shorter, or compare with `--model field`.",
        )


def _of_terms(fit: Fit) -> Iterator[Concern]:
    design, strata = fit._design, fit._design.strata
    own_level = [*strata.unmodelled, *["group"] * (UNKNOWN_GROUP in design.known_groups)]
    if own_level:
        yield Concern(
            "unknown_group",
            "moderate",
            ("survival",),
            f"Animals of {UNKNOWN_GROUP} {listed(own_level)} are fitted as a group of their own, "
            "so if that is learnt mostly for animals seen often, as sex is, survival is too high "
            "in the known groups and too low in this one.",
            "Refit with only one factor that is often unknown, which is then modelled.",
        )
    if strata.binned:
        bins = strata.pool[-1] + 1
        text = f"The model has {listed(strata.binned)} in {bins} bins, each at its mean."
        yield Concern("binned", "note", (), text)
    for found in (found for files in design.covariates.values() for found in files):
        if {"animal", "occasion"} <= set(found.keys):
            text = (
                f"Each animal keeps its last known {listed(found.names)}, from its first "
                "identification on; until it has one, it has the mean."
            )
            yield Concern("carried_forward", "note", (), text)
        for name in found.left_out:
            text = f"The covariates' column '{name}' only numbers the rows, so it was left out."
            yield Concern("row_numbers", "note", (), text, "For a trend, give the term trend.")
    if reason := fit._settings.get("slow_because"):
        text = f"The model was sampled through PyTensor, about ten times slower, for its {reason}."
        yield Concern("slow_model", "note", (), text)
    if restarted := fit._settings["sampler"].get("restarted"):
        text = f"{counted(restarted, 'chain')} settled on a far less probable account of the data."
        yield Concern("restarted", "note", (), text, "Each was begun again from the others.")
    if design.predictors.names.ages:
        yield from design.histories._birth_season_concerns()


def _of_design(design: Design) -> Iterator[Concern]:
    histories, spec, rates = design.histories, design.spec, ("survival", "projection")
    if spec.inclusion == "all":
        yield Concern(
            "as_published",
            "moderate",
            NUMBERS,
            "This is the model as Fearnbach et al. published it, whose 50 all-zero rows often cap "
            "abundance, and whose chains mix badly with more.",
            "For estimates, refit with `--model field`.",
        )
    if extended := design.extended_histories:
        yield Concern(
            "known_alive",
            "moderate",
            rates,
            f"Sightings out of season changed {extended:,} histories, and how they came to be "
            "made is not modelled, which biases survival upward.",
            "Compare with a fit that leaves them out.",
        )
    if spec.fix_known_states and (dead := int(np.sum(histories.dead_by >= 0))):
        yield Concern(
            "known_dead",
            "moderate",
            rates,
            f"Known deaths changed {dead:,} histories, and this model ignores the chance of "
            "recording a death, which biases survival downward.",
            "Refit with `--model field`, which allows for it.",
        )
    if removed := int(histories.removed.sum()):
        yield Concern(
            "removals_left_out",
            "note",
            rates,
            f"Removals ended {removed:,} histories, which lowers abundance but not survival, "
            "growth or projections.",
            "If they will go on, add them to the scenario.",
        )
    if design.has_visitors and not spec.surveys and histories.surveyed.sum() < _FEW_FOR_VISITORS:
        yield Concern(
            "few_occasions",
            "moderate",
            ("abundance",),
            "So few occasions can hardly tell a visitor from a seldom-seen member: in simulated "
            "three-year studies without visitors, abundance came out a quarter too low.",
            "If the occasions hold several surveys, refit with `--model robust`.",
        )
    if not spec.surveys and np.ptp(windows.inner_span(histories, spec)) == 0:
        yield Concern(
            "three_occasions",
            "moderate",
            ("trend", "survival", "recruitment", "projection"),
            "With three surveyed occasions, averages and trends are rough, as they must include "
            "the first and last, which lean on the prior.",
        )
