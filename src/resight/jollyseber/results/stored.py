"""What a fit's tree of ArviZ data holds, read back as the objects that made it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight.histories import Histories
from resight.histories.storage import from_dataset
from resight.jollyseber.checks.diagnosis import Diagnosis
from resight.jollyseber.latent.components import Components
from resight.jollyseber.model.covariates import Covariates
from resight.jollyseber.model.design import Design
from resight.jollyseber.model.inputs import INPUT_DIMS
from resight.jollyseber.results.words import NO_SEPARATE_GROUP
from resight.jollyseber.spec import ModelSpec


@dataclass(frozen=True, eq=False, repr=False)
class Stored:
    """The part of `Fit` that tables and summaries are worked out from."""

    idata: xr.DataTree

    def _node(self, name: str) -> xr.Dataset:
        return self.idata.children[name].dataset

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return json.loads(self.idata.attrs["resight"])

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
        """``all``; any of ``present``, ``resident`` and ``transient``; known groups; ``total``."""
        return tuple(map(str, self._node("posterior")["group"].values))

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted, and what to do if not."""
        stored = self._settings["diagnosis"]
        return Diagnosis(**stored | {"warnings": tuple(stored["warnings"])})

    def _chosen(self, group: str | None) -> tuple[str, ...]:
        if group is not None and group not in self.groups:
            reason = {
                "resident": NO_SEPARATE_GROUP,
                "transient": NO_SEPARATE_GROUP,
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
        return Components({n: self._draws(n) for n in INPUT_DIMS if n in stored}, self._design)

    @cached_property
    def _design(self) -> Design:
        settings = self._settings
        covariates = {
            part: Covariates(
                tuple(found["names"]),
                tuple(found["labels"]),
                np.array(found["values"]),
                found.get("by_survey", False),
            )
            for part, found in settings["covariates"].items()
        }
        return Design(
            self.histories, self.model, settings["augmentation"], settings["by_group"], covariates
        )

    @cached_property
    def _pooled(self) -> Components:
        """The components, each with one survival for all its ages and sexes."""
        values = {
            n: v
            for n, v in self._components.values.items()
            if n not in ("age_effects", "survival_sex_effect")
        }
        if "pooled_survival" in self._node("components"):
            pooled = self._draws("pooled_survival").astype(float).clip(1e-30, 1 - 1e-9)
            values["logit_survival"] = np.log(pooled / (1 - pooled))
        return Components(values, self._design)

    @cached_property
    def _expected_alive(self) -> NDArray[np.float64]:
        """The share of the superpopulation alive, as draws x occasions x components."""
        starts = range(0, len(self._pooled), 500)
        return np.concatenate([self._pooled[start : start + 500].alive for start in starts])
