"""The Fit type: a thin, labelled view of one tree of ArviZ data."""

from __future__ import annotations

import copy
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from resight._core.arguments import generator, whole
from resight._core.concerns import Concern, Judged, summarised, verdict_of
from resight._core.errors import InputError
from resight._core.files import PathLike, write_tree
from resight.demography.vital_rates import VitalRates
from resight.histories import Histories
from resight.histories.storage import from_dataset
from resight.inference.convergence import Convergence
from resight.jollyseber.checks.diagnosis import Diagnosis, diagnosis_of, stored_convergence
from resight.jollyseber.checks.replicates import replicate_detections
from resight.jollyseber.design.covariates import Covariates
from resight.jollyseber.design.design import Design
from resight.jollyseber.design.strandings import Strandings
from resight.jollyseber.latent.components import Components, Flows
from resight.jollyseber.latent.states import draw_lives, mixtures_of
from resight.jollyseber.results import (
    ages,
    effects,
    influx,
    misfit,
    storage,
    summaries,
    tables,
    vital,
    words,
)
from resight.jollyseber.results import marked as marking
from resight.jollyseber.results.summaries import Trend
from resight.jollyseber.spec import ModelSpec
from resight.jollyseber.windows import Label

if TYPE_CHECKING:
    from resight.demography.siler.draws import SilerDraws

_MOST_CELLS = 10**9


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Judged):
    """A fitted Jolly-Seber model. Get one from `fit` or `load`.

    Tables give medians with 95% and 75% highest-density intervals. A rate over an interval is
    labelled by the occasion that ends it. Survival is apparent: leaving for good counts as death.

    Attributes
    ----------
    idata
        Everything that the fit holds, as plain ArviZ data.
    """

    idata: xr.DataTree

    @cached_property
    def histories(self) -> Histories:
        """The data that were fitted."""
        return from_dataset(self.idata["histories"].to_dataset())

    @cached_property
    def model(self) -> ModelSpec:
        """The model's structure and priors."""
        return ModelSpec.model_validate(self._settings["model"])

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return self._settings["seed"]

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """``all``; ``present``; ``resident`` and ``transient``; known groups; sites; ``total``."""
        return tuple(map(str, self._node("posterior")["group"].values))

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """All that is to be said against the fit or its data, the worst first."""
        return self._diagnosis.concerns

    def diagnose(self) -> Diagnosis:
        """The concerns, with how well the chains agree."""
        return self._diagnosis

    def abundance(self, group: str | None = None) -> pd.DataFrame:
        """Abundance by occasion, of one group or of each, with a ``note`` where it is doubtful."""
        return tables.judged(tables.abundance(self, self._chosen(group)), self)

    def rates(self, group: str | None = None) -> pd.DataFrame:
        """Yearly survival, detection, per-capita recruitment, recruits and deaths.

        Rows of survival also give the probability that it was below the study's average.
        """
        return tables.judged(tables.rates(self, self._chosen(group)), self)

    def averages(self, group: str | None = None) -> pd.DataFrame:
        """Mean abundance and rates without the two ends: Tables 2 and 3 of Fearnbach et al."""
        return tables.judged(tables.averages(self, self._chosen(group)), self)

    def visitors(self) -> pd.DataFrame:
        """How many of the animals ``identified`` on each occasion were visitors."""
        return tables.visitors(self)

    def lagged_identification(self) -> pd.DataFrame:
        """Whitehead's lagged identification rate, ``observed`` and in replicate studies.

        It is the chance that an animal identified now is the same as one picked from those
        identified ``lag`` occasions later. It falls as animals leave or die.
        """
        return misfit.lagged_identification(self)

    def movement(self) -> pd.DataFrame:
        """The chance of being at ``to_site`` on the next occasion, staying included.

        It is that of an animal at ``from_site`` which survives and does not go away for a time.
        """
        return tables.movement(self)

    def effects(self) -> pd.DataFrame:
        """Each ``rate`` at each ``value`` of each ``covariate``, with all else as on average."""
        return tables.marked(effects.effects(self), self)

    def with_prior(self, *, model: Any = None, seed: int | None = None) -> Fit:
        """A copy with the groups ``prior`` and ``log_prior``, for ArviZ's checks of priors.

        For the fit of an extended model, give that ``model``.
        """
        from resight.jollyseber.prior_checks import with_prior

        return Fit(with_prior(self, model, seed))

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
        found = summaries.trend(self, first, last, group)
        return replace(found, verdict=verdict_of(self.concerns, "trend"))

    def vital_rates(
        self, *, group: str = "all", window: tuple[Label, Label] | None = None
    ) -> VitalRates:
        """Joint draws of yearly survival and recruitment, and the latest abundance, to project.

        ``window`` is the first and last occasion to take rates from; by default the second and
        the last but one.
        """
        return vital.vital_rates(self, group, window, influx.max_birth_rate)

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
        estimate: float | Literal["auto"] | None = None,
        se: float | None = None,
    ) -> Fit:
        """A copy with the further group ``total``, which counts unmarked animals too.

        Give counts of ``marked`` and ``unmarked`` animals, or an ``estimate`` of the marked share
        with its ``se``. The share is taken to be constant, and unmarked animals to have the same
        rates. Counts must be of independent animals; from repeated photographs, give an SE.
        ``estimate="auto"`` takes both from a log that was read with ``min_distinctiveness``.
        """
        shapes = marking.share_shapes(self.histories, marked, unmarked, estimate, se)
        tree = self.idata.copy()
        tree["posterior"] = marking.with_total(tree["posterior"].to_dataset(), shapes, self.seed)
        return Fit(tree)._with_settings(
            marked_share=shapes, marked_share_from_log=isinstance(estimate, str)
        )

    def alive(self, *, draws: int = 100, seed: int | None = None) -> xr.DataArray:
        """Fresh draws of the identified animals that were living members, by occasion."""
        some, rng = self._some(draws), generator(seed)
        each = (some[d : d + 1] for d in range(len(some)))
        return xr.DataArray(
            np.array([draw_lives(one, mixtures_of(one), rng).members for one in each], bool),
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
        write_tree(self.idata, path)

    def __repr__(self) -> str:
        return words.describe(self)

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return summaries.summary(self)

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        found = influx.concerns(self), misfit.concerns(self), summaries.prior_driven(self)
        return diagnosis_of(self, *(concern for source in found for concern in source))

    @cached_property
    def _measures(self) -> list[tuple[str, str, Any, Any]]:
        return list(misfit.measures(self))

    @cached_property
    def _influx(self) -> dict[str, Any] | None:
        return influx.find(self)

    @cached_property
    def _convergence(self) -> Convergence:
        return stored_convergence(self._settings)

    @property
    def _c_hat(self) -> float:
        return self._settings["diagnosis"].get("c_hat", 1.0)

    @property
    def _visitors_ever(self) -> Any:
        """Draws of how many of the identified animals were visitors."""
        if "visitors_ever" in self._node("posterior"):
            return self._draws("visitors_ever")
        return self._draws("visitors").sum(axis=1) if self._design.has_visitors else 0

    def _with_settings(self, **changes: Any) -> Fit:
        tree = self.idata.copy()
        tree.attrs = tree.attrs | {"resight": json.dumps(self._settings | changes)}
        return Fit(tree)

    def _node(self, name: str) -> xr.Dataset:
        return self.idata.children[name].dataset

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return json.loads(self.idata.attrs["resight"])

    def _chosen(self, group: str | None) -> tuple[str, ...]:
        if group is not None and group not in self.groups:
            reason = {
                "resident": words.NO_SEPARATE_GROUP,
                "transient": words.NO_SEPARATE_GROUP,
                "present": "That needs the surveys within each occasion, and --model robust.",
                "total": "Give the marked share first.",
            }.get(group, "")
            listing = ", ".join(self.groups)
            raise InputError(
                f"This fit has no group {group!r}; it has: {listing}. {reason}".strip()
            )
        return self.groups if group is None else (group,)

    def _draws(self, name: str, group: str | None = None) -> NDArray[Any]:
        """A variable with its chains joined end to end, for one group if it has groups."""
        node = "components" if name in self._node("components") else "posterior"
        values = self._node(node)[name].values
        if group is not None:
            values = values[:, :, self.groups.index(self._chosen(group)[0])]
        return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

    @cached_property
    def _components(self) -> Components:
        stored = {*self._node("components"), *self._node("posterior")}
        names = self._design.input_names & stored
        return Components({name: self._draws(name) for name in names}, self._design)

    @cached_property
    def _design(self) -> Design:
        settings, earlier = self._settings, self.idata.attrs["resight_format"] < 3
        covariates = {
            rate: [Covariates.restored(stored) for stored in ([found] if earlier else found)]
            for rate, found in settings["covariates"].items()
        }
        strandings = settings.get("strandings") and Strandings(**settings["strandings"])
        if earlier and settings.get("ages_at_death"):  # which kept only their description
            strandings = Strandings("survival_growth" not in self._node("posterior"), {}, "", ())
        options = settings["augmentation"], settings["by_group"], covariates, strandings
        return Design(self.histories, self.model, *options, self._c_hat, before_format_3=earlier)

    @cached_property
    def _pooled(self) -> Components:
        """The components, each with one survival for all its cohorts."""
        values = dict(self._components.values)
        if "pooled_survival" in self._node("components"):
            for term in self._design.terms["survival"]:
                values.pop(term.variable, None)
            pooled = self._draws("pooled_survival").astype(float).clip(1e-30, 1 - 1e-9)
            values["logit_survival"] = np.log(pooled / (1 - pooled))
        return Components(values, self._design)

    @cached_property
    def _flows(self) -> Flows:
        parts = [part[:].flows() for part in self._pooled.parts()]
        return Flows(*map(np.concatenate, zip(*parts, strict=True)))

    def _some(self, draws: int) -> Components:
        most = min(len(self._components), _MOST_CELLS // self.histories.detections.size)
        draws = whole("draws", draws, 1, most)
        return self._components[np.linspace(0, len(self._components) - 1, draws, dtype=int)]


def finished(tree: xr.DataTree) -> Fit:
    """A new fit as it will be saved: rounded, and with its diagnosis for other programs to read."""
    storage.round_draws(tree)
    fit = Fit(tree)
    found = fit.diagnose()._flags() | summarised(fit.concerns)
    fit._settings["diagnosis"] |= found
    fit.idata.attrs["resight"] = json.dumps(fit._settings)
    return fit


def load(path: PathLike) -> Fit:
    """Open a saved fit, given its file or the results folder that holds ``fit.nc``."""
    return Fit(storage.read_tree(path))
