"""Fitting several versions of the same histories, such as "had these three animals lived"."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from resight._core.concerns import NOT_CONVERGED, Concern, Judged, announce, ranked
from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.formats import interval, listed
from resight.histories.core import Histories
from resight.jollyseber import Fit, ModelSpec, load
from resight.jollyseber.design.design import Design, make_design, require_enough
from resight.jollyseber.extending import Files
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
class Refits(Mapping[str, Fit], Judged):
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

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """Those of every fit, each naming the scenarios that it is about."""
        about: dict[Concern, list[str]] = {}
        for name in self.status:
            for concern in self[name].concerns if name in self else [_no_fit(self.errors[name])]:
                about.setdefault(concern, []).append(repr(name))
        return ranked(
            replace(
                concern, text=f"Scenario{'s' * (len(names) > 1)} {listed(names)}: {concern.text}"
            )
            for concern, names in about.items()
        )

    def __repr__(self) -> str:
        cells: dict[str, dict[str, str]] = {name: {} for name in self.status}
        for name, status, quantity, *values in self.summary.itertuples(index=False):
            style = ",.0f" if quantity == "abundance" else ".3f"
            text = interval(dict(zip(_BOUNDS, values, strict=True)), style)
            cells[name] |= {"status": status, quantity: text if name in self else "-"}
        simulated = any(fit.histories.simulated for fit in self.values())
        lines = [
            f"Refits{' of simulated data' * simulated}, seed {self.seed}: "
            "latest abundance and mean rates, as median (95% interval)",
            pd.DataFrame.from_dict(cells, "index").to_string(),
            *(str(concern) for concern in self.concerns if concern.severity != "note"),
        ]
        return "\n".join(lines)


def _no_fit(error: str) -> Concern:
    return Concern(NOT_CONVERGED, "serious", ("abundance", "survival", "recruitment"), error)


@dataclass(frozen=True)
class _File:
    """A file that travels as its contents: a worker may lack it, and it may change."""

    name: str
    contents: np.ndarray


def _written(source: Any, folder: str) -> Any:
    if isinstance(source, list):
        return [_written(part, folder) for part in source]
    if isinstance(source, _File):
        source.contents.tofile(path := Path(tempfile.mkdtemp(dir=folder), source.name))
        return path
    return source


def _portable(source: Any) -> Any:
    if isinstance(source, list):
        return list(map(_portable, source))
    if isinstance(source, str | os.PathLike) and Path(source).is_file():
        return _File(Path(source).name, np.fromfile(source, np.uint8))
    return source


def refit(
    scenarios: Mapping[str, Histories],
    *,
    model: ModelSpec | PathLike | None = None,
    seed: int | None = None,
    augmentation: int | None = None,
    by_group: bool = False,
    detection_covariates: Files | None = None,
    survival_covariates: Files | None = None,
    ages_at_death: Any = None,
    detection: str | None = None,
    survival: str | None = None,
    away: str | None = None,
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
        By default ``field``, or the default that ``directory`` was begun with.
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
    ConvergenceWarning, ModelWarning, DataWarning
        For each of the result's ``concerns`` above a note, such as a scenario without a fit.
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
    terms = {"detection": detection, "survival": survival, "away": away}
    terms = {rate: given for rate, given in terms.items() if given is not None}
    sources = {
        "detection_covariates": detection_covariates,
        "survival_covariates": survival_covariates,
        "ages_at_death": ages_at_death,
    }
    options: dict[str, Any] = {"augmentation": augmentation, "by_group": by_group, **terms}
    designs: dict[str, Design] = {}
    for name, histories in scenarios.items():
        try:
            designs[name] = make_design(histories, fitting.model, **options, **sources)
            require_enough(histories, fitting.model)
        except InputError as error:
            raise InputError(f"Scenario {name!r}: {error}") from None
    options |= {key: _portable(source) for key, source in sources.items()}
    batch = run_tasks(
        partial(_one_fit, fitting),
        {name: options | {"histories": histories} for name, histories in scenarios.items()},
        seed=seed,
        directory=directory,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        recognise=lambda name, kept: (
            not terms
            and ages_at_death is None
            and _was_fitted(designs[name], _opened(kept["netcdf"])._design)
        ),
    )
    refits = Refits(
        _fits={name: _opened(result["netcdf"]) for name, result in batch.results.items()},
        status={name: outcome.status for name, outcome in batch.outcomes.items()},
        errors=batch.errors,
        seed=batch.seed,
    )
    announce(refits.concerns)
    return refits


def _modelled(histories: Histories) -> dict[str, Any]:
    found = {name: getattr(histories, name) for name in _MODELLED}
    if lives := histories.biographies:
        found |= {key: getattr(lives, key).astype(str) for key in ("sex", "born_from", "born_to")}
    if histories.surveys:
        found["surveys"] = histories.surveys.identifications
    return found


def _was_fitted(asked: Design, kept: Design) -> bool:
    """Whether these are the data that a fit holds. Earlier formats digested them in other ways."""
    given = _modelled(asked.histories)
    return (
        all(np.array_equal(given.get(key, ()), v) for key, v in _modelled(kept.histories).items())
        and asked.by_group == kept.by_group
        and fingerprint(asked.covariates) == fingerprint(kept.covariates)
        and (asked.chosen_augmentation or asked.augmentation == kept.augmentation)
    )


def _one_fit(fitting: Fitting, task: dict[str, Any], seed: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        fit = fitting.run(seed=seed, **{k: _written(v, folder) for k, v in task.items()})
        fit.save(path := Path(folder, "fit.nc"))
        return {"converged": fit.diagnose().converged, "netcdf": np.fromfile(path, np.uint8)}


def _opened(netcdf: np.ndarray) -> Fit:
    with tempfile.TemporaryDirectory() as folder:
        netcdf.tofile(path := Path(folder, "fit.nc"))
        return load(path)
