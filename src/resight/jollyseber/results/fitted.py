"""The Fit type: a thin, labelled view of one tree of ArviZ data."""

from __future__ import annotations

import copy
import json
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from resight._core.arguments import generator, whole
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight.demography.vital_rates import VitalRates
from resight.jollyseber.checks.replicates import replicate_detections
from resight.jollyseber.latent.components import Components
from resight.jollyseber.latent.states import draw_lives, read_histories
from resight.jollyseber.results import ages, misfit, storage, summaries, tables, vital
from resight.jollyseber.results import marked as marking
from resight.jollyseber.results.stored import Stored
from resight.jollyseber.results.summaries import Trend
from resight.jollyseber.windows import Label

if TYPE_CHECKING:
    from resight.demography.siler.draws import SilerDraws

_MOST_CELLS = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Stored):
    """A fitted Jolly-Seber model. Get one from `fit` or `load`.

    Tables give medians with 95% and 75% highest-density intervals. A rate over an interval is
    labelled by the occasion that ends it. Survival is apparent: leaving for good counts as death.

    Attributes
    ----------
    idata
        Everything that the fit holds, as plain ArviZ data.
    """

    def abundance(self, group: str | None = None) -> pd.DataFrame:
        """Abundance by occasion, of one group or of each, with a ``note`` where it is doubtful."""
        return tables.abundance(self, self._chosen(group))

    def rates(self, group: str | None = None) -> pd.DataFrame:
        """Yearly survival, detection, per-capita recruitment, recruits and deaths.

        Rows of survival also give the probability that it was below the study's average.
        """
        return tables.rates(self, self._chosen(group))

    def averages(self, group: str | None = None) -> pd.DataFrame:
        """Mean abundance and rates without the two ends: Tables 2 and 3 of Fearnbach et al."""
        return tables.averages(self, self._chosen(group))

    def visitors(self) -> pd.DataFrame:
        """How many of the animals ``identified`` on each occasion were visitors."""
        return tables.visitors(self)

    def survival_by_age(self) -> pd.DataFrame:
        """Yearly survival of each age class, or at each age of a Siler curve."""
        return tables.marked(ages.survival_by_age(self), self)

    def animals(self) -> pd.DataFrame:
        """Each animal's group and cluster, and its chances of being a visitor and being alive."""
        return tables.animals(self)

    def parameters(self) -> pd.DataFrame:
        """Means, SDs and effects, with ``prior_driven`` where the data barely change the prior.

        Effects are on the logit scale, per unit of the covariate or against the first group.
        """
        return tables.parameters(self)

    def checks(self) -> pd.DataFrame:
        """Posterior predictive checks. Whole-study ones share a 5% chance of a false ``misfit``."""
        return misfit.checks(self)

    def trend(
        self, first: Label | None = None, last: Label | None = None, *, group: str = "all"
    ) -> Trend:
        """The change in abundance, by default from the second occasion to the last but one."""
        return summaries.trend(self, first, last, group)

    def vital_rates(
        self, *, group: str = "all", window: tuple[Label, Label] | None = None
    ) -> VitalRates:
        """Joint draws of yearly survival and recruitment, and the latest abundance, to project.

        ``window`` is the first and last occasion to take rates from; by default the second and
        the last but one.
        """
        return vital.vital_rates(self, group, window, self._doubts)

    def mortality_curve(self) -> SilerDraws:
        """The Siler curve of a model with ``age = "siler"``, paired draw by draw with its rates."""
        from resight.demography.siler.draws import SilerDraws

        if self.model.survival.age != "siler" or not ages.has_ages(self):
            raise InputError(
                'This fit has no Siler curve. Refit with age = "siler" under [survival] in a model '
                'file whose base is "ages".'
            )
        rates = self.vital_rates()
        return SilerDraws(
            parameters=self._draws("siler").astype(float) + 1e-30,
            open_ended=True,
            rates=rates,
            converged=rates.converged,
            warnings=rates.warnings,
        )

    def with_marked_share(
        self,
        *,
        marked: int | None = None,
        unmarked: int | None = None,
        estimate: float | None = None,
        se: float | None = None,
    ) -> Fit:
        """A copy with the further group ``total``, which counts unmarked animals too.

        Give counts of ``marked`` and ``unmarked`` animals, or an ``estimate`` of the marked share
        with its ``se``. The share is taken to be constant, and unmarked animals to have the same
        rates. Counts must be of independent animals; from repeated photographs, give an SE.
        """
        shapes = marking.share_shapes(marked, unmarked, estimate, se)
        tree = self.idata.copy()
        tree["posterior"] = marking.with_total(tree["posterior"].to_dataset(), shapes, self.seed)
        tree.attrs = tree.attrs | {"resight": json.dumps(self._settings | {"marked_share": shapes})}
        return Fit(tree)

    def alive(self, *, draws: int = 100, seed: int | None = None) -> xr.DataArray:
        """Fresh draws of the identified animals that were living members, by occasion."""
        some, rng = self._some(draws), generator(seed)
        each = (some[d : d + 1] for d in range(len(some)))
        return xr.DataArray(
            np.array([draw_lives(one, read_histories(one), rng).alive for one in each], bool),
            {"animal": list(self.histories.ids), "occasion": list(self.histories.labels)},
            ("draw", "animal", "occasion"),
        )

    def replicate(self, *, draws: int = 100, seed: int | None = None) -> xr.DataArray:
        """Identifications in whole new studies that find as many animals as the real one."""
        return xr.DataArray(
            replicate_detections(self._some(draws), generator(seed)),
            {"occasion": list(self.histories.labels)},
            ("draw", "animal", "occasion"),
        )

    def summary(self) -> dict[str, Any]:
        """The headline results as plain values: what ``summary.json`` holds."""
        return copy.deepcopy(self._summary)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `load`, ArviZ and xarray all open."""
        storage.write_tree(self.idata, path)

    def __repr__(self) -> str:
        return summaries.describe(self, self._summary)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return summaries.summary(self, self._doubts)

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        return summaries.doubts(self)

    def _some(self, draws: int) -> Components:
        most = min(len(self._components), _MOST_CELLS // self.histories.detections.size)
        draws = whole("draws", draws, 1, most)
        return self._components[np.linspace(0, len(self._components) - 1, draws, dtype=int)]


def load(path: PathLike) -> Fit:
    """Open a saved fit, given its file or the results folder that holds ``fit.nc``."""
    return Fit(storage.read_tree(path))
