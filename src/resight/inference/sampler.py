"""How long and how carefully to sample, and the rounds in which that is done."""

import math
import os
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from resight._core.arguments import MOST_SEED, whole
from resight._core.errors import InputError
from resight.inference._compile.density import Density
from resight.inference._compile.nuts import Chains, Diverged, available_cores, run_chains
from resight.inference.progress import Reporter

DRAWS, TUNE, TARGET_ACCEPT = 1000, 400, 0.95
LONGEST = 4  # times DRAWS
# Below each target acceptance: the share of divergences at which the chains begin again with it.
_RETRIES = {TARGET_ACCEPT: 0.0005, 0.99: 0.0025}
# In this share of tuning the animals find their clusters. That needs no long or careful paths,
# which from a random start can cost as much as all the draws.
_SETTLING_SHARE, _SETTLING = 0.25, {"depth": 5, "target_accept": 0.7}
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


def probability(name: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1):
        raise InputError(f"{name} is {value!r}. Give a probability above 0 and below 1.")
    return None if value is None else float(value)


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
        seed=secrets.randbits(32) if seed is None else whole("seed", seed, 0, MOST_SEED),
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


def rounds(
    density: Density,
    plan: SamplerSettings,
    reporter: Reporter,
    tidy: Callable[[Any], Any] | None = None,
) -> Iterator[tuple[Chains, Any]]:
    """Ever longer chains, each thinned to ``plan.draws``, with the settings that made them.

    Stop taking them once the diagnosis is clean. Chains that diverge are begun again with smaller
    steps, and never handed on. ``tidy`` mends a chain's starting point; where there is one, the
    chains first settle with short paths.
    """
    seeds = plan.seeds(0)
    target_accept, length, title = plan.target_accept, 0, "Sampling"
    kept: Chains | None = None
    starts: list[Any] = [None] * plan.chains

    def run(**options: Any) -> Chains:
        options |= {"cores": plan.cores, "advance": reporter.advance}
        return run_chains(density, starts, seeds.spawn(1)[0], **options)

    while length < plan.longest:
        tune = plan.tune
        if kept is None and tidy:
            settling = int(_SETTLING_SHARE * tune)
            reporter.stage("Finding the clusters", plan.chains * (settling + 1))
            ends = run(tune=settling, draws=1, **_SETTLING).points[:, -1]
            starts, tune = list(map(tidy, ends)), tune - settling

        # Each round doubles the chains, so every other draw of the whole is evenly spaced.
        more, tolerated = max(length, 1), math.inf
        higher = [accept for accept in _RETRIES if accept > target_accept]
        if higher and plan.longest > 1:
            tolerated = _RETRIES[higher[0]] * plan.chains * plan.draws * (length + more)
            tolerated -= kept.diverging.sum() if kept else 0
        reporter.stage(title, plan.chains * (tune + more * plan.draws))
        try:
            new = run(
                tune=tune, draws=more * plan.draws, target_accept=target_accept, tolerated=tolerated
            ).thinned(more)
        except Diverged:
            target_accept, length, kept = higher[0], 0, None
            title = "Sampling again, with smaller steps"
            continue
        kept = new if kept is None else kept.followed_by(new).thinned(2)
        starts = [tidy(point) if tidy else point for point in new.points[:, -1]]
        length, title = length + more, "Sampling on, for a clean diagnosis"
        settings = {
            "chains": plan.chains,
            "tune": plan.tune,
            "draws": length * plan.draws,
            "thinning": length,
            "target_accept": target_accept,
        }
        yield kept, settings
