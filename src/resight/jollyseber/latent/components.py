"""Each draw's rates by component. Component numbers swap between draws and mean nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from resight.jollyseber._fast.segments import Rates
from resight.jollyseber.likelihood import engine
from resight.jollyseber.likelihood.process import AWAY, HERE, TINY, Array, Life
from resight.jollyseber.model.design import Design
from resight.jollyseber.model.inputs import INPUT_DIMS, kernel_rates, rate_data


@dataclass(frozen=True, eq=False)
class Components:
    """Draws of the model's variables by name, as the kernel and as the life process take them."""

    values: Mapping[str, NDArray[Any]]
    design: Design

    def __len__(self) -> int:
        return len(self.values["entry"])

    def __getitem__(self, draws: Any) -> "Components":
        names = INPUT_DIMS.keys() & self.values.keys()
        return Components({name: self.values[name][draws] for name in names}, self.design)

    @cached_property
    def rates(self) -> Rates:
        named = {name: np.asarray(array, float) for name, array in self[:].values.items()}
        found = kernel_rates(named, rate_data(self.design))
        shapes = self.design.kernel.shapes
        return Rates._make(
            np.broadcast_to(rate, (len(self), *shape))
            for rate, shape in zip(found, shapes, strict=True)
        )

    @property
    def flat(self) -> Array:
        return self.design.kernel.flatten(self.rates, len(self))

    @cached_property
    def survival(self) -> Array:
        """Per year, as draws x cohorts x intervals x components."""
        return expit(self.rates.survival[:, None] + self.rates.ages[..., None])

    @cached_property
    def life(self) -> Life:
        rates, kernel = self.rates, self.design.kernel
        missed = np.ones_like(rates.detection)
        for j, t in enumerate(kernel.survey_occasions):
            missed[:, t] *= expit(-rates.detection[:, t] - rates.surveys[:, j, None])
        entry = np.maximum(rates.entry, TINY)
        waiting = np.cumsum(entry[:, ::-1], axis=1)[:, ::-1]
        survive = self.survival
        if (kernel.intervals != 1).any():
            survive = survive ** kernel.intervals[:, None]
        arrays = (
            waiting[:, 0],
            entry / waiting,
            np.insert(survive, 0, 1, axis=2),
            1 - missed,
            np.insert(rates.leave, 0, 0, axis=1),
            np.insert(rates.back, 0, 1, axis=1),
            rates.away[:, 0],
            rates.recording[:, 0],
        )
        return Life._make(np.array(array, order="C") for array in arrays)

    @cached_property
    def _states(self) -> Array:
        return engine.expected_states(self.life)

    @property
    def alive(self) -> Array:
        """The chance that a member is alive and in this component."""
        return self._states[HERE] + self._states[AWAY]

    @property
    def share_here(self) -> Array:
        """Of the living."""
        return self._states[HERE] / np.maximum(self.alive, TINY)

    @property
    def seen(self) -> Array:
        """The chance that a member is identified, and in this component."""
        return self._states[HERE] * self.life.p

    @cached_property
    def first_seen(self) -> Array:
        """The chance that a member is first identified here. It sums to p*."""
        return engine.expected_states(self.life, unknown=True)[HERE] * self.life.p

    @cached_property
    def visitors(self) -> Array:
        """Identified visitors for each member of the superpopulation."""
        if "visitor_ratio" not in self.values:
            return np.zeros_like(self.life.p)
        return self.seen * self.rates.visitors[..., None]
