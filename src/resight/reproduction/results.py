"""The CalvingFit type, and its file."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from resight._core.errors import InputError
from resight._core.files import PathLike
from resight._core.intervals import estimate, summarise
from resight.jollyseber.checks.diagnosis import Diagnosis, bulleted
from resight.jollyseber.results.storage import write_tree

type Array = NDArray[np.float64]

FORMAT, FILE_NAME = 1, "calving.nc"
TABLES = {"wait": "chance", "year": "births", "age": "first_birth"}
_NODES = {"posterior", "constant_data", "observed_data", "posterior_predictive"}
_ESTIMATES = (
    *("interval", "age_at_first_birth", "never_calving", "calving_year_sd"),
    *("survival", "detection_with_calf", "detection_without"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CalvingDraws:
    """Joint draws for a projection matrix: row d of every array is the same draw.

    Each chance is that of a birth, of either sex, to a female who is alive in that year.

    Attributes
    ----------
    chance
        Draws x waits, averaged over years. Column 0 is the year after a birth, and the last column
        holds for all longer waits.
    interval
        The mean interval that follows from ``chance``. Where females stop calving it is long, and
        one birth in that many years is too few for the young: fill a matrix from ``chance``.
    first_birth
        Draws x ages from 0, averaged over years, for a female that has not calved. Beyond the last
        column it is 0. None if the data cannot give it; ``lacking`` then says why, and what to do.
    year_sd, logit_chance, logit_first_birth
        To simulate years, add one Normal(0, ``year_sd``) effect a year to both of these logits.
        They are those of the median year, and not the logits of the averages.
    last_age
        No female calves when older than this. None if she calves for life.
    """

    chance: Array
    interval: Array
    first_birth: Array | None
    lacking: str | None
    year_sd: Array
    logit_chance: Array
    logit_first_birth: Array | None
    last_age: int | None


@dataclass(frozen=True, eq=False, repr=False)
class CalvingFit:
    """A fitted calving model. Get one from `calving` or `CalvingFit.load`.

    Attributes
    ----------
    idata
        Everything that the fit holds, as plain ArviZ data.
    """

    idata: xr.DataTree

    @cached_property
    def _facts(self) -> dict[str, Any]:
        return json.loads(self.idata.attrs["resight"])

    def _values(self, name: str) -> Any:
        """A quantity's draws, with the chains end to end; None if it was not estimated."""
        posterior = self.idata["posterior"].dataset
        return np.concatenate(posterior[name].values, dtype=float) if name in posterior else None

    def _draws(self) -> CalvingDraws:
        """What a life cycle takes from this fit."""

        def from_age_0(name: str, before: float) -> Array | None:
            if (values := self._values(name)) is None:
                return None
            youngest = int(self.idata["posterior"].dataset["age"][0])
            return np.pad(values, [(0, 0), (youngest, 0)], constant_values=before)

        return CalvingDraws(
            chance=self._values("chance"),
            interval=self._values("interval"),
            first_birth=from_age_0("first_birth", 0),
            lacking=self._facts["no_first_birth"],
            year_sd=self._values("calving_year_sd"),
            logit_chance=self._values("logit_chance"),
            logit_first_birth=from_age_0("logit_first_birth", -np.inf),
            last_age=self._facts["last_age"],
        )

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted. ``weakly_identified`` is about the mean interval."""
        stored = self._facts["diagnosis"] | {"warnings": tuple(self._facts["warnings"])}
        return Diagnosis(**stored, augmentation_reached=False)

    def rates(self, by: str = "wait") -> pd.DataFrame:
        """The chance of a birth, with its 95% and 75% highest-density intervals.

        Parameters
        ----------
        by
            ``wait``, the years since the last birth, of which the last row holds for longer waits
            too; ``year``, for births per adult female, beside the adults and their calves that
            were seen; or ``age``, for females that have not calved yet. An adult has calved before.
        """
        if by not in TABLES:
            raise InputError(f"by is {by!r}. Choose among: {', '.join(TABLES)}.")
        if (values := self._values(TABLES[by])) is None:
            raise InputError(f"There is no age at first birth. {self._facts['no_first_birth']}")
        table = pd.DataFrame({by: self.idata["posterior"][by].values, **summarise(values)})
        counts = self.idata["constant_data"].dataset.items() if by == "year" else ()
        return table.assign(**{str(name): column.values for name, column in counts})

    def summary(self) -> dict[str, Any]:
        """Everything that ``resight calving --json`` prints, as plain Python values."""
        facts, draws = json.loads(self.idata.attrs["resight"]), map(self._values, _ESTIMATES)
        found: dict[str, Any] = {
            name: None if values is None else estimate(values)
            for name, values in zip(_ESTIMATES, draws, strict=True)
        }
        for by, name in TABLES.items():
            known = name in self.idata["posterior"]
            found[f"by_{by}"] = self.rates(by).to_dict("records") if known else None
        return found | facts.pop("diagnosis") | facts

    def save(self, path: PathLike) -> None:
        """Write the fit as one netCDF file. A failure leaves any earlier file whole."""
        write_tree(self.idata, path)

    @classmethod
    def load(cls, path: PathLike) -> CalvingFit:
        """Read a saved fit, from its file or from the results folder that holds it."""
        file = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
        advice = f"Give the {FILE_NAME} that 'resight calving' wrote, or refit."
        try:
            with xr.open_datatree(file, engine="h5netcdf") as lazy:
                fit = cls(lazy.load())
            found = fit.idata.attrs.get("resight_calving_format")
            complete = found == FORMAT and fit._facts and set(fit.idata.children) >= _NODES
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            fault = "is damaged, or is not netCDF" if file.exists() else "does not exist"
            raise InputError(f"{file} {fault}. {advice}") from error
        if found not in (None, FORMAT):
            raise InputError(f"{file} has format {found}, not {FORMAT}. Upgrade resight.")
        if not complete:
            raise InputError(f"{file} is not a whole calving fit. {advice}")
        return fit

    def __repr__(self) -> str:
        s = self.summary()

        def shown(found: dict[str, float], form: str = ".2f", unit: str = "") -> str:
            middle = found.get("median", found.get("mean"))
            return f"{middle:{form}}{unit} ({found['lower95']:{form}} to {found['upper95']:{form}})"

        lines = ["NOT CONVERGED: do not use these numbers."] * (not s["converged"])
        lines += [
            f"Calving{' (SIMULATED data)' * s['simulated']}: {s['calvings']:,} calvings of "
            f"{s['mothers']:,} mothers. Medians, with 95% intervals.",
            "",
            f"Mean interval: {shown(s['interval'], unit=' years')}"
            + f", up to the age of {s['last_age']}" * bool(s["last_age"]),
            f"  Plain average of {s['observed_intervals']:,} observed: {s['plain_average']:.2f}",
            "  Missed births lengthen that average, and deaths and the study's end shorten it.",
        ]
        if s["by_age"]:
            lines += [
                f"Mean age at first birth: {shown(s['age_at_first_birth'], unit=' years')}, from "
                f"{s['recruits']:,} females followed from youth",
                f"  It leaves out the {shown(s['never_calving'], '.0%')} that have not calved by "
                f"{s['by_age'][-1]['age']}, who are taken never to calve.",
            ]
        else:
            lines += ["Mean age at first birth: not estimated.", bulleted(s["no_first_birth"])]
        if s["demaster"]:
            lines += [f"  DeMaster's estimator: {shown(s['demaster'])}"]
            lines += map(bulleted, s["demaster"]["warnings"])
        births = self.rates("year").set_index("year")["median"]
        lines += [
            f"Births per adult female: {shown(estimate(self._values('births').mean(axis=1)))} a "
            f"year, from {births.min():.2f} in {births.idxmin()} to {births.max():.2f} in "
            f"{births.idxmax()}",
            f"Chance of being seen: {shown(s['detection_with_calf'])} with a new calf, "
            f"{shown(s['detection_without'])} without",
            "",
            "Years since the last birth, and the chance of another",
            *(
                f"{row['wait']:>4}{' +'[row is s['by_wait'][-1]]} {shown(row)}"
                for row in s["by_wait"]
            ),
            "",
            str(self.diagnose()),
            *map(bulleted, s["data_warnings"]),
        ]
        return "\n".join(lines)
