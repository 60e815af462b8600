"""The one meaning of "converged"."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from resight._core.concerns import NOT_CONVERGED, Concern

CLEAN_RHAT, WORST_RHAT = 1.01, 1.05
LEAST_ESS = 400
MOST_DIVERGENT = 0.01
_LONG_RUN = 32_000  # transitions; a longer run seldom mends what this many leave


def next_accept(target: float) -> float:
    """The target acceptance to try when transitions diverge with this one."""
    return next((higher for higher in (0.95, 0.99) if higher > target), (9 + target) / 10)


@dataclass(frozen=True)
class Convergence:
    """How well the chains agree, and on what they agree least."""

    rhat: float
    ess: float
    worst_rhat: str
    worst_ess: str
    divergences: int
    transitions: int

    @property
    def divergent(self) -> bool:
        return self.divergences > MOST_DIVERGENT * self.transitions

    @property
    def converged(self) -> bool:
        return self.rhat <= WORST_RHAT and self.ess >= LEAST_ESS and not self.divergent

    @property
    def clean(self) -> bool:
        return self.converged and self.rhat <= CLEAN_RHAT

    def concerns(
        self, affects: tuple[str, ...], target_accept: float, simpler: str = "a simpler model"
    ) -> Iterator[Concern]:
        """``simpler`` names the model to try if longer chains do not help."""
        longer = f"Refit with `--draws 8000` and `--tune 2000`, or with {simpler}."
        if self.transitions >= _LONG_RUN:
            longer = f"The run was long, so the data may support several answers; try {simpler}."
        rhat = f"R-hat is {self.rhat:.3f} for {self.worst_rhat}"
        if self.rhat > WORST_RHAT:
            yield Concern(
                NOT_CONVERGED, "serious", affects, f"The chains disagree: {rhat}.", longer
            )
        elif self.rhat > CLEAN_RHAT:
            text = f"{rhat}, a little above {CLEAN_RHAT}."
            yield Concern("slow_chains", "moderate", affects, text, longer)
        if self.ess < LEAST_ESS:
            text = (
                f"There are only {self.ess:.0f} effective draws of {self.worst_ess}, and intervals "
                f"need {LEAST_ESS}."
            )
            yield Concern(NOT_CONVERGED, "serious", affects, text, longer)
        if self.divergences:
            higher = next_accept(target_accept)
            smaller = f"Smaller steps (`--target-accept {higher:.12g}`) usually remove them."
            text = f"{self.divergences:,} of {self.transitions:,} transitions diverged"
            if self.divergent:
                text += ", so estimates may be biased."
                yield Concern(NOT_CONVERGED, "serious", affects, text, smaller)
            else:
                text += f", too few to fail the fit (under {MOST_DIVERGENT:.0%})."
                yield Concern("few_divergences", "note", affects, text, smaller)


def measure(quantities: Mapping[str, NDArray[Any]], diverging: NDArray[np.bool_]) -> Convergence:
    """ArviZ's R-hat and effective size of some named draws, with their chains joined end to end.

    ``diverging`` is chains x transitions. Draws that never vary, or that hold NaN, are left out.
    """
    from arviz_stats.base import array_stats

    chains = len(diverging)
    series = {name: v.reshape(chains, -1) for name, v in quantities.items() if np.ptp(v) > 0}
    stacked = np.array(list(series.values()), float) if series else np.zeros((1, chains, 8))
    half = stacked.shape[2] // 2
    split = np.hstack([stacked[..., :half], stacked[..., -half:]])
    bulk, tails = map(_scores, (split, abs(split - np.median(split, (1, 2), keepdims=True))))
    with warnings.catch_warnings(action="ignore"):
        rhat = np.fmax(*(array_stats.rhat(scores, method="identity") for scores in (bulk, tails)))
        rhat = np.nan_to_num(rhat, nan=np.inf, posinf=np.inf)
        ess = np.nan_to_num(array_stats.ess(bulk, method="identity"))
    names = list(series) or ["every quantity"]
    return Convergence(
        rhat=float(min(rhat.max(), 999)),
        ess=float(ess.min()) if series else 0.0,
        worst_rhat=names[rhat.argmax()],
        worst_ess=names[ess.argmin()],
        divergences=int(diverging.sum()),
        transitions=diverging.size,
    )


def _scores(quantities: NDArray[Any]) -> NDArray[np.float64]:
    """Each one's ranks as normal scores (Vehtari et al. 2021). ArviZ is slow at this."""
    scores, size = np.empty_like(quantities), quantities[0].size
    of_rank = ndtri((np.arange(2 * size + 1) / 2 - 3 / 8).clip(0) / (size + 1 / 4))  # by halves
    for own, draws in zip(scores, quantities, strict=True):
        _, which, ties = np.unique(draws, return_inverse=True, return_counts=True)
        own[:] = of_rank[2 * np.cumsum(ties) - ties + 1][which]
    return scores
