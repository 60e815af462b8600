"""How long and how carefully to sample, and the rounds in which that is done."""

import math
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from resight._core.arguments import probability, whole
from resight._core.errors import InputError
from resight._core.seeds import resolve_seed
from resight.inference._compile.density import Density, Point
from resight.inference._compile.nuts import Chains, Diverged, Run, available_cores
from resight.inference.convergence import Convergence, next_accept
from resight.inference.progress import SILENT, Reporter

DRAWS, TUNE, TARGET_ACCEPT = 1000, 400, 0.95
LONGEST = 4  # times DRAWS
PILOT = 250  # draws
# For each target acceptance, the share of divergences at which bolder chains begin again with it.
_TOLERATED = {0.95: 0.0005, 0.99: 0.0025}
# In this share of tuning the chains find the posterior's bulk. That needs no long or careful paths,
# which from a random start can cost as much as all the draws.
_SETTLING_SHARE, _SETTLING = 0.25, {"maxdepth": 5, "target_accept": 0.7}
_FAR_BEHIND = 10.0  # in log density
_MOST_STORED_VALUES = 2 * 10**9


@dataclass(frozen=True)
class SamplerSettings:
    seed: int
    chains: int
    draws: int
    tune: int
    target_accept: float
    cores: int
    longest: int

    def seeds(self, purpose: int) -> np.random.SeedSequence:
        """The tests set ``RESIGHT_SEED_OFFSET`` to learn whether they pass by luck."""
        offset = int(os.environ.get("RESIGHT_SEED_OFFSET") or 0)
        return np.random.SeedSequence([self.seed + (offset << 32), purpose])

    def generator(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(self.seeds(purpose))


def sampler_settings(
    seed: int | None,
    chains: int,
    draws: int | None,
    tune: int | None,
    target_accept: float | None,
    cores: int | None,
    *,
    values_per_draw: int,
) -> SamplerSettings:
    plan = SamplerSettings(
        seed=resolve_seed(seed),
        chains=whole("chains", chains, 2, 64),
        draws=DRAWS if draws is None else whole("draws", draws, 10, 10**6),
        tune=TUNE if tune is None else whole("tune", tune, 20, 10**6),
        target_accept=probability("target_accept", target_accept) or TARGET_ACCEPT,
        cores=available_cores() if cores is None else whole("cores", cores, 1, 10**4),
        longest=LONGEST if draws is None else 1,
    )
    if (values := values_per_draw * plan.chains * (plan.draws + plan.tune)) > _MOST_STORED_VALUES:
        raise InputError(
            f"{plan.chains} chains of {plan.draws:,} draws would need about "
            f"{8 * values / 1e9:,.0f} GB. Ask for fewer draws or chains."
        )
    return plan


@dataclass(frozen=True)
class Sampled[T]:
    """The last chains, what was found in them, and the ``settings`` that a fit records."""

    density: Density
    chains: Chains
    found: T
    convergence: Convergence
    settings: dict[str, Any]


def sample[T](
    density: Density,
    plan: SamplerSettings,
    examine: Callable[[Chains, T | None], tuple[T, Convergence]],
    reporter: Reporter = SILENT,
    *,
    tidy: Callable[[Point], Point] | None = None,
    pilot: Callable[[Chains], Density | None] | None = None,
    starts: Sequence[Point] | None = None,
) -> Sampled[T]:
    """Sample until the chains are clean, or as long as ``plan`` allows.

    Parameters
    ----------
    examine
        Works out what the caller wants from some chains, and how well they agree on it. It is also
        given what it last found, if these chains extend those: see `Chains.combined`.
    tidy
        Mends a point that a chain will start from. With it, the chains first settle on short paths.
    pilot
        Sees the first draws, once. It may return another density of the same parameters, on which
        the chains then tune from where they are. They also tune again if some are `lagging`, and
        then start from the others. Otherwise they go on, and nothing is lost.
    starts
        Points that have settled already, such as the `Chains.ends` of a like density.
    """
    sampler, found = _Sampler(density, plan, reporter, tidy, pilot, starts), None
    with closing(sampler.rounds()) as growing:
        for chains in growing:
            found, convergence = examine(chains, found if chains.thinning > 1 else None)
            sampled = Sampled(sampler.density, chains, found, convergence, sampler.settings(chains))
            if convergence.clean:
                break
    return sampled


def lagging(chains: Chains) -> NDArray[np.bool_]:
    """The chains that are held in a lesser mode, which no length of run would let them leave.

    Their log density is lower than the best chain's by more than it varies within a chain, and by
    so much that the mode can have next to no weight.
    """
    logs = chains.statistics["lp"]
    means = logs.mean(axis=1)
    return means.max() - means > max(np.median(logs.std(axis=1)), _FAR_BEHIND)


@dataclass
class _Sampler:
    density: Density
    plan: SamplerSettings
    reporter: Reporter
    tidy: Callable[[Point], Point] | None = None
    pilot: Callable[[Chains], Density | None] | None = None
    starts: Sequence[Point | None] | None = None
    rescued: int = 0

    def __post_init__(self) -> None:
        self.target_accept, self._seeds = self.plan.target_accept, self.plan.seeds(0)

    def rounds(self) -> Generator[Chains]:
        """Ever longer chains. Any that diverge are begun again with smaller steps."""
        settling = int(_SETTLING_SHARE * self.plan.tune) if self.tidy else 0
        if settling and self.starts is None:
            self._settle(settling)
        tune, most = self.plan.tune - settling, self.plan.longest * self.plan.draws
        title = "Sampling"
        while True:
            with self._run(tune=tune, most=most, target_accept=self.target_accept) as run:
                try:
                    if self._revised(run):
                        continue
                    yield from self._doubling(run, title)
                    return
                except Diverged:
                    self.target_accept = next_accept(self.target_accept)
                    title = "Sampling again, with smaller steps"

    def settings(self, chains: Chains) -> dict[str, Any]:
        return {
            "chains": self.plan.chains,
            "tune": self.plan.tune,
            "draws": chains.diverging.shape[1],
            "thinning": chains.thinning,
            "target_accept": self.target_accept,
            "restarted": self.rescued,
        }

    def _run(self, **settings: Any) -> Run:
        starts = self.starts or [None] * self.plan.chains
        if self.tidy:
            starts = [start if start is None else self.tidy(start) for start in starts]
        return Run(self.density, starts, self._seeds.spawn(1)[0], cores=self.plan.cores, **settings)

    def _until(self, run: Run, draws: int, title: str, **options: Any) -> Chains:
        self.reporter.stage(title, run.steps_to(draws))
        chains = run.until(draws, self.reporter.advance, **options)
        self.starts = chains.ends
        return chains

    def _settle(self, steps: int) -> None:
        with self._run(tune=steps, most=1, **_SETTLING) as run:
            self._until(run, 1, "Settling the chains")

    def _revised(self, run: Run) -> bool:
        """Whether the pilot, if it is still to be run, has changed the density or the starts."""
        if not (pilot := self.pilot):
            return False
        self.pilot, chains = None, self._until(run, min(PILOT, self.plan.draws), "Tuning")
        if self.plan.longest > 1 and (behind := lagging(chains)).any():
            self.rescued, ahead = int(behind.sum()), np.flatnonzero(~behind)
            self.starts = [chains.ends[k] for k in np.resize(ahead, len(behind))]
        revised = pilot(chains)
        self.density = revised or self.density
        return bool(revised or self.rescued)

    def _doubling(self, run: Run, title: str) -> Iterator[Chains]:
        """The chains at each length, thinned to ``plan.draws``."""
        for thinning in (2**k for k in range(self.plan.longest.bit_length())):
            draws = thinning * self.plan.draws
            yield self._until(run, draws, title, thinning=thinning, tolerated=self._budget(draws))
            title = "Sampling on, for a clean diagnosis"

    def _budget(self, draws: int) -> float:
        """How many transitions may diverge. A run whose length the user fixed is never repeated."""
        share = _TOLERATED.get(next_accept(self.target_accept), math.inf)
        return share * self.plan.chains * draws if self.plan.longest > 1 else math.inf
