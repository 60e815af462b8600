"""Fitting several versions of the same histories, such as "had these three animals lived"."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from resight._core.errors import ConvergenceWarning, InputError, ModelWarning
from resight._core.files import PathLike
from resight.histories.core import Histories
from resight.jollyseber import Fit, ModelSpec, load
from resight.jollyseber.model.covariates import CovariateSource
from resight.jollyseber.model.design import Design, make_design, require_enough
from resight.studies.batch.runner import run_tasks
from resight.studies.batch.store import fingerprint
from resight.studies.fit_settings import Fitting

_QUANTITIES = ("abundance", "survival", "recruitment", "growth")
_BOUNDS = ("median", "lower95", "upper95")
_MODELLED = (
    *("detections", "ids", "labels", "intervals", "surveyed", "alive_until", "dead_by", "removed"),
    *("use_out_of_season", "groups", "edits"),
)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Refits(Mapping[str, Fit]):
    """The result of `resight.refit`: each scenario's `Fit`, by name.

    Attributes
    ----------
    status
        For every scenario: ``converged``, ``unconverged``, ``failed`` or ``crashed``.
    errors
        Why a scenario has no fit.
    seed
        The seed that reproduces all the fits.
    """

    _fits: dict[str, Fit]
    status: dict[str, str]
    errors: dict[str, str]
    seed: int

    def __getitem__(self, name: str) -> Fit:
        if name in self.errors:
            raise KeyError(f"Scenario {name!r} has no fit. {self.errors[name]}")
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The latest abundance and the mean rates of all animals, for every scenario."""
        rows = []
        for name, status in self.status.items():
            found = self[name].summary() if name in self else {}
            rows += [
                {"scenario": name, "status": status, "quantity": quantity}
                | {bound: found[quantity][bound] if found else np.nan for bound in _BOUNDS}
                for quantity in _QUANTITIES
            ]
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        cells: dict[str, dict[str, str]] = {name: {} for name in self.status}
        for name, status, quantity, *values in self.summary.itertuples(index=False):
            style = ",.0f" if quantity == "abundance" else ".3f"
            text = "{} ({}-{})".format(*(format(value, style) for value in values))
            cells[name] |= {"status": status, quantity: text if name in self else "-"}
        simulated = any(fit.histories.simulated for fit in self.values())
        lines = [
            f"Refits{' of simulated data' * simulated}, seed {self.seed}: "
            "latest abundance and mean rates, as median (95% interval)",
            pd.DataFrame.from_dict(cells, "index").to_string(),
            *(f"{name}: {error}" for name, error in self.errors.items()),
            *(f"{name}: {doubt}" for name in self for doubt in self[name].diagnose().warnings),
        ]
        return "\n".join(lines)


def refit(
    scenarios: Mapping[str, Histories],
    *,
    model: ModelSpec | PathLike | None = None,
    seed: int | None = None,
    augmentation: int | None = None,
    by_group: bool = False,
    detection_covariates: CovariateSource | None = None,
    survival_covariates: CovariateSource | None = None,
    resident_threshold: float | None = None,
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    directory: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Refits:
    """Fit one model to several histories, side by side. Other options are those of `resight.fit`.

    Parameters
    ----------
    scenarios
        Histories by name, usually the observed ones and some from `Histories.edit`.
    model
        By default ``field``, or ``clustered`` to resume a folder of format 1.
    seed
        With a scenario's name, this alone sets the seed of its fit.
    directory
        A folder that keeps finished fits, so that only new scenarios are fitted next time.
    workers, scheduler
        The number of local processes (by default one a core), or a Dask scheduler's address.

    Returns
    -------
    Refits

    Warns
    -----
    ConvergenceWarning
        If a scenario has no fit, or one that did not converge.
    ModelWarning
        If the prior or the augmentation decides a scenario's abundance.
    """
    if not (
        isinstance(scenarios, Mapping) and scenarios and all(isinstance(k, str) for k in scenarios)
    ):
        raise InputError(
            "Give each scenario a name: refit({'observed': histories, 'name': edited})."
        )
    fitting = Fitting.checked(
        model,
        directory,
        chains=chains,
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        resident_threshold=resident_threshold,
    )
    sources = {"detection": detection_covariates, "survival": survival_covariates}
    designs: dict[str, Design] = {}
    tasks: dict[str, dict[str, Any]] = {}
    for name, histories in scenarios.items():
        try:
            designs[name] = design = make_design(
                histories, fitting.model, augmentation, by_group, sources
            )
            require_enough(histories, fitting.model)
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error}") from None
        # Covariates travel as values: a worker may lack their file, and a file may change.
        tasks[name] = {"histories": histories, "augmentation": augmentation, "by_group": by_group}
        for part, read in design.covariates.items():
            table = pd.DataFrame(read.values, columns=list(read.names))
            key = "survey" if read.by_survey else "occasion"
            tasks[name][f"{part}_covariates"] = table.assign(**{key: list(read.labels)})
    batch = run_tasks(
        partial(_one_fit, fitting),
        tasks,
        seed=seed,
        directory=directory,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        recognise=lambda name, kept: _was_fitted(designs[name], _opened(kept["netcdf"])._design),
    )
    refits = Refits(
        _fits={name: _opened(result["netcdf"]) for name, result in batch.results.items()},
        status={name: outcome.status for name, outcome in batch.outcomes.items()},
        errors=batch.errors,
        seed=batch.seed,
    )
    for name, status in refits.status.items():
        if status != "converged":
            reason = refits.errors.get(name) or refits[name].diagnose()
            warnings.warn(f"Scenario {name!r}: {reason}", ConvergenceWarning, stacklevel=2)
        elif (found := refits[name].diagnose()).weakly_identified or found.augmentation_reached:
            warnings.warn(f"Scenario {name!r}: {found}", ModelWarning, stacklevel=2)
    return refits


def _was_fitted(asked: Design, kept: Design) -> bool:
    """Whether a fit has these data. Format 1 also digested the paths of their files."""
    return (
        all(
            np.array_equal(getattr(asked.histories, n), getattr(kept.histories, n))
            for n in _MODELLED
        )
        and asked.by_group == kept.by_group
        and fingerprint(asked.covariates) == fingerprint(kept.covariates)
        and (asked.chosen_augmentation or asked.augmentation == kept.augmentation)
    )


def _one_fit(fitting: Fitting, task: dict[str, Any], seed: int) -> dict[str, Any]:
    fit = fitting.run(seed=seed, **task)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "fit.nc"))
        return {"converged": fit.diagnose().converged, "netcdf": np.fromfile(path, np.uint8)}


def _opened(netcdf: np.ndarray) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        netcdf.tofile(path := Path(folder, "fit.nc"))
        return load(path)
