"""Whether the sampler converged, and whether the data or the prior decide the answer."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight.histories.core import MIN_OCCASIONS
from resight.histories.describing.closure import closure_test
from resight.histories.describing.goodness import CRITICAL_Z
from resight.histories.reading.columns.fields import UNKNOWN_GROUP
from resight.inference.convergence import (
    CLEAN_RHAT,
    LEAST_ESS,
    MOST_DIVERGENT,
    WORST_RHAT,
    Convergence,
)
from resight.jollyseber import windows
from resight.jollyseber.latent.census import Census
from resight.jollyseber.model.design import Design

_LONG_RUN = 32_000  # transitions; a longer run seldom mends what this many leave
# Abundance is weakly identified where its 95% interval spans more than this factor.
WEAK_RATIO = 2.5
_WEAK_UNSEEN = 0.6
_OFTEN_EMPTY, _CLOSURE = 0.05, 0.02
_LARGE_C_HAT = 3.0
_MANY_SHORT_STAYS, _FEW_FOR_VISITORS = 0.05, 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Diagnosis:
    """The verdict on a fit, from yearly abundance, survival and detection of every group.

    Attributes
    ----------
    converged
        R-hat is at most 1.05, every effective size at least 400, and at most 1% of transitions
        diverged. If False, do not use the numbers.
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
        Each doubt in words, with what to do next.
    """

    converged: bool
    rhat_max: float
    ess_min: float
    divergences: int
    weakly_identified: bool
    passing_through: bool = False
    augmentation_reached: bool
    c_hat: float = 1.0
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """One line for people."""
        return (
            f"{'Converged' if self.converged else 'NOT CONVERGED'}: R-hat up to "
            f"{self.rhat_max:.3f}, effective size from {self.ess_min:,.0f}, "
            f"{self.divergences:,} divergence{'s' * (self.divergences != 1)}."
        )

    def __repr__(self) -> str:
        return "\n".join([self.verdict, *map(bulleted, self.warnings)])


def bulleted(warning: str) -> str:
    return textwrap.fill(warning, 100, initial_indent="- ", subsequent_indent="  ")


def near_augmentation(census: Census, design: Design) -> bool:
    """Whether more than 1% of draws use over 90% of the all-zero rows."""
    return bool(np.mean(census.by_draw["never_seen"] >= 0.9 * design.augmentation) > 0.01)


def spread(abundance: NDArray[Any]) -> NDArray[np.float64]:
    """The factor between the 2.5% and 97.5% points of counts along axis 0."""
    lower, upper = np.quantile(abundance, [0.025, 0.975], axis=0)
    return upper / np.maximum(lower, 1)


def diagnose(
    census: Census, design: Design, mixing: Convergence, target_accept: float
) -> Diagnosis:
    """Put every doubt about a fit into words."""
    reached = near_augmentation(census, design)
    weak = _weak_abundance(census, design)
    passing = (
        bool(weak)
        and design.spec.clusters > 1
        and not design.has_visitors
        and _finds_transients(design)
    )
    doubts = [*_sampler_doubts(mixing, design, target_accept), *weak]
    if passing:
        doubts.append(
            "Test 3.SR finds many animals that never return. If they only pass through, the model "
            "mistakes them for a large population that is seldom seen. Abundance and survival of "
            "all animals are then far too high, intervals included. Refit with --model field."
        )
    if reached:
        doubts.append(
            f"Abundance is held down by the {design.augmentation:,} all-zero rows, so it may be "
            "higher than reported. Refit with a larger augmentation (--augmentation); if it "
            "rises again, the data do not bound abundance."
        )
    for group, empty in zip(census.groups, (~census.members.any(axis=2)).mean(axis=0), strict=True):
        if empty > _OFTEN_EMPTY:
            doubts.append(
                f"No cluster is {group} in {empty:.1%} of the draws. There the group has no "
                "animals, and its rates come from the other draws alone. Choose another resident "
                "threshold, or none."
            )
    clusters = design.spec.clusters
    if clusters > 1 and (full := np.mean(census.by_draw["clusters_in_use"] == clusters)) > 0.5:
        doubts.append(
            f"All {clusters} clusters are in use in {full:.0%} of draws, so the cut-off may shape "
            "the result. Refit with a larger 'clusters' in a model file, and compare."
        )
    return Diagnosis(
        converged=mixing.converged,
        rhat_max=mixing.rhat,
        ess_min=mixing.ess,
        divergences=mixing.divergences,
        weakly_identified=bool(weak),
        passing_through=passing,
        augmentation_reached=reached,
        c_hat=design.c_hat,
        warnings=(
            *doubts,
            *_shared_luck(design.c_hat),
            *_short_stays(census, design),
            *_survey_doubts(design),
            *_design_doubts(design),
        ),
    )


def _sampler_doubts(mixing: Convergence, design: Design, target_accept: float) -> list[str]:
    simpler = "--model time" if design.spec.clusters > 1 else "--model constant"
    if design.spec.surveys:
        simpler = "--model robust-constant" if design.spec.clusters > 1 else 'away = "none"'
    if design.spec.clusters > 3:
        simpler = f"clusters = 3 in a model file, or {simpler}"
    remedy = f"a simpler model ({simpler})."
    if mixing.transitions < _LONG_RUN:
        remedy = f"Refit with --draws 8000 --tune 2000, or with {remedy}"
    else:
        remedy = f"The run was long, so the data may support more than one answer. Try {remedy}"
    doubts = []
    if mixing.rhat > WORST_RHAT:
        doubts.append(
            f"The chains disagree (R-hat {mixing.rhat:.2f} for {mixing.worst_rhat}), so do not "
            f"use these numbers. {remedy}"
        )
    elif mixing.rhat > CLEAN_RHAT:
        doubts.append(
            f"R-hat is {mixing.rhat:.3f} for {mixing.worst_rhat}, a little above {CLEAN_RHAT}. "
            f"Mend that before you publish. {remedy}"
        )
    if mixing.ess < LEAST_ESS:
        doubts.append(
            f"There are only {mixing.ess:.0f} effective draws of {mixing.worst_ess}; intervals "
            f"need {LEAST_ESS}." + f" {remedy}" * (not doubts)
        )
    if mixing.divergences:
        effect = (
            "so estimates may be biased"
            if mixing.divergent
            else f"too few to fail the fit (under {MOST_DIVERGENT:.0%})"
        )
        higher = 0.99 if target_accept < 0.99 else (9 + target_accept) / 10
        doubts.append(
            f"{mixing.divergences:,} of {mixing.transitions:,} transitions diverged, {effect}. "
            f"Smaller steps (--target-accept {higher:.12g}) usually remove them."
        )
    return doubts


def _weak_abundance(census: Census, design: Design) -> list[str]:
    histories = design.histories
    first, last = windows.default_span(histories, design.spec)
    inner = first + np.flatnonzero(histories.surveyed[first : last + 1])
    ratio = np.median(spread(census.by_group["abundance"][:, 0, inner]))
    unseen = np.median(census.by_draw["never_seen"] / census.by_draw["superpopulation"])
    once = np.mean(design.counts.sum(axis=1) == 1)
    reasons = []
    if ratio > WEAK_RATIO:
        reasons.append(f"a typical year's 95% interval spans a factor of {ratio:.1f}")
    if unseen > _WEAK_UNSEEN:
        reasons.append(f"{unseen:.0%} of the estimated animals were never identified")
    if not reasons:
        return []
    return [
        f"Abundance is weakly identified: {', and '.join(reasons)} ({once:.0%} of identified "
        "animals were seen only once). The prior on detection shapes the estimate. "
        "Quote the interval and not the median, and refit with other priors to see how it moves."
    ]


def _finds_transients(design: Design) -> bool:
    if design.histories.surveyed.sum() < MIN_OCCASIONS:
        return False
    return bool(design.histories.goodness_of_fit().set_index("test")["z"]["3.SR"] > CRITICAL_Z)


def _shared_luck(c_hat: float) -> list[str]:
    if c_hat == 1:
        return []
    return [
        f"The data vary more than those of independent animals would (c-hat {c_hat:.2f}), as when "
        "animals travel in pods. The fit counts the data as worth that much less, which widens "
        f"intervals by up to {c_hat**0.5 - 1:.0%}, those of trends and projections too."
        + " With so large a c-hat that may not be enough: look for pods that avoid the surveys, or "
        "groups that use different areas." * (c_hat > _LARGE_C_HAT)
    ]


def _short_stays(census: Census, design: Design) -> list[str]:
    shares = census.by_draw["short_stay"]
    if not design.has_visitors or np.median(shares) < _MANY_SHORT_STAYS:
        return []
    return [
        f"About {np.median(shares):.0%} of the members form a group that is lost far sooner than "
        "the rest. If they are visitors who stay more than one occasion, abundance is too high and "
        "survival too low." + " If they are calves, use --model ages." * (not design.cohorts)
    ]


def _survey_doubts(design: Design) -> list[str]:
    histories, doubts = design.histories, []
    if not (design.spec.surveys and histories.surveys):
        return []
    if design.closed:
        doubts.append(
            "One occasion is a closed population: it gives abundance, but no survival, trend or "
            "projection. Visitors count as members, and animals that were away are not counted."
        )
    elif histories.surveyed.sum() < MIN_OCCASIONS:
        doubts.append(
            "Two occasions cannot tell a death from an absence or a visit. Survival is the chance "
            "of being in the area again, abundance is of those in the area, visitors included, "
            "and there is no projection. Abundance runs low if many animals are seldom seen."
        )
    if design.c_hat > 1:
        doubts.append(
            "Animals are seen together. In a robust design pods also pull abundance down, by about "
            "a fifth in simulated three-year studies, and c-hat does not make up for that."
        )
    if design.as_in_mark and "away_leave" in design.priors:
        doubts.append(
            "As in MARK, nobody is away on the first occasion, so the trend and growth of all "
            "animals are too high. For those, and for projections, use --model robust."
        )
    pairs, occasion = histories.surveys.identifications, histories.surveys.occasion
    if (p := closure_test(pairs, occasion, histories.labels)["p_shuffled"].iloc[-1]) < _CLOSURE:
        doubts.append(
            f"Closure fails (Otis's test, p = {p:.3f}): animals come and go within an occasion. "
            "'present' then counts those that were there for some of it, and may be too low. Make "
            "the occasions shorter, or compare with --model field."
        )
    return doubts


def _design_doubts(design: Design) -> list[str]:
    histories, spec = design.histories, design.spec
    doubts = []
    if spec.inclusion == "all":
        doubts.append(
            "This is the model as Fearnbach et al. published it. Their 50 all-zero rows often cap "
            "abundance, and with more rows the chains mix badly. For estimates use the default."
        )
    if extended := design.extended_histories:
        doubts.append(
            f"Sightings out of season changed {extended:,} histories. How they came to be made is "
            "not modelled, which biases survival upward. Compare with a fit that leaves them out."
        )
    if spec.fix_known_states and (dead := int(np.sum(histories.dead_by >= 0))):
        doubts.append(
            f"Known deaths changed {dead:,} histories. This model ignores the chance of recording "
            "a death, which biases survival downward. The default model allows for it."
        )
    if UNKNOWN_GROUP in design.known_groups:
        doubts.append(
            f"Animals of {UNKNOWN_GROUP} group are fitted as a group of their own. If a group is "
            "learnt mostly for animals seen often, as sex is, survival is too high in the known "
            "groups and too low in this one. Compare with a fit that is not by group."
        )
    if removed := int(histories.removed.sum()):
        doubts.append(
            f"Removals ended {removed:,} histories. They lower abundance, but survival, growth and "
            "projections leave them out. If they will go on, add them to the scenario."
        )
    if design.has_visitors and not spec.surveys and histories.surveyed.sum() < _FEW_FOR_VISITORS:
        doubts.append(
            "So few occasions can hardly tell a visitor from a member that is seldom seen. In "
            "simulated three-year studies without visitors, abundance came out a quarter too low. "
            "If the occasions hold several surveys, use --model robust."
        )
    if not spec.surveys and np.ptp(windows.inner_span(histories, spec)) == 0:
        doubts.append(
            "With three surveyed occasions, averages and trends must include the first and last, "
            "which lean on the prior. Treat them as rough."
        )
    return [*doubts, *(design.strandings.warnings if design.strandings else ()), *histories.edits]
