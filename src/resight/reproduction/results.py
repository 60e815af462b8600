"""The CalvingFit type, and its file."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight._core.concerns import (
    NOT_CONVERGED,
    Concern,
    Judged,
    from_sentences,
    ranked,
    sentences,
    summarised,
)
from resight._core.errors import InputError
from resight._core.files import PathLike, write_tree
from resight._core.formats import banners, interval
from resight._core.intervals import estimate, summarise
from resight.histories import Histories
from resight.jollyseber.checks.diagnosis import Diagnosis, bulleted

FORMAT, FILE_NAME = 2, "calving.nc"  # 2 added concerns, and the calvings that tie it to its study
TABLES = {"wait": "chance", "year": "births", "age": "first_birth"}
_NODES = {"posterior", "constant_data", "observed_data", "posterior_predictive"}
_KEPT_BACK = ("diagnosis", "study", "data_concerns")
_ESTIMATES = (
    *("interval", "age_at_first_birth", "never_calving", "calving_year_sd"),
    *("survival", "detection_with_calf", "detection_without"),
)


def calvings_of(histories: Histories) -> list[tuple[str, int]]:
    """Each calving's mother and year, or its earliest year. They tell one study from another."""
    if (lives := histories.biographies) is None:
        return []
    rows, occasions = np.nonzero(lives.calved)
    found = [*zip(rows, histories._years()[occasions], strict=True), *lives.vague_calvings[:, :2]]
    return [(histories.ids[int(row)], int(year)) for row, year in found]


@dataclass(frozen=True, eq=False, repr=False)
class CalvingFit(Judged):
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

    def _stored_concerns(self, prefix: str) -> tuple[Concern, ...]:
        if (stored := self._facts.get(f"{prefix}concerns")) is not None:
            return tuple(map(Concern._restored, stored))
        subjects = ("data",) if prefix else ("calving", "projection")
        found = list(from_sentences(self._facts[f"{prefix}warnings"], *subjects))  # format 1
        if not (prefix or self._facts["diagnosis"]["converged"]):  # which it said first
            found[0] = replace(found[0], code=NOT_CONVERGED, severity="serious")
        return tuple(replace(c, code=c.code.replace("stated", f"{prefix}calving")) for c in found)

    @property
    def concerns(self) -> tuple[Concern, ...]:
        """What is to be said against the fit and its data, the worst first."""
        return ranked(self._stored_concerns(""), self._stored_concerns("data_"))

    def _is_of(self, histories: Histories) -> bool | None:
        """Whether these are of the study that was fitted, if perhaps of other years of it.

        Files of format 1 cannot tell.
        """
        if "study" not in self._facts:
            return None
        ours: set[Any] = set(map(tuple, self._facts["study"]))
        theirs: set[Any] = set(calvings_of(histories))
        years = {year for _, year in ours} & {year for _, year in theirs}
        if years:
            ours, theirs = ({each for each in side if each[1] in years} for side in (ours, theirs))
        else:  # only the IDs can tell
            ours, theirs = {mother for mother, _ in ours}, set(histories.ids)
        return 2 * len(ours & theirs) > min(len(ours), len(theirs))

    def diagnose(self) -> Diagnosis:
        """Whether the fit can be trusted. ``weakly_identified`` is about the mean interval."""
        flags = self._facts["diagnosis"] | {"augmentation_reached": False}
        return Diagnosis(**flags, concerns=self._stored_concerns(""))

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
        said = summarised(self.concerns)
        said |= {f"{p}warnings": list(sentences(self._stored_concerns(p))) for p in ("", "data_")}
        plain = {key: value for key, value in facts.items() if key not in _KEPT_BACK}
        return found | facts["diagnosis"] | plain | said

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
            complete = found and fit._facts and set(fit.idata.children) >= _NODES
        except (OSError, ValueError, KeyError, RuntimeError) as error:
            fault = "is damaged, or is not netCDF" if file.exists() else "does not exist"
            raise InputError(f"{file} {fault}. {advice}") from error
        if found not in (None, *range(1, FORMAT + 1)):
            raise InputError(f"{file} has format {found}, above {FORMAT}. Upgrade resight.")
        if not complete:
            raise InputError(f"{file} is not a whole calving fit. {advice}")
        return fit

    def __repr__(self) -> str:
        s = self.summary()

        def shown(found: dict[str, Any], form: str = ".2f", unit: str = "") -> str:
            return interval({"median": found.get("mean")} | found, form).replace(" ", f"{unit} ", 1)

        vague = f" ({n:,} within limits)" if (n := s.get("calvings_within_limits")) else ""
        lines = banners(converged=s["converged"])
        lines += [
            f"Calving{' (SIMULATED data)' * s['simulated']}: {s['calvings']:,} calvings of "
            f"{s['mothers']:,} mothers{vague}. Medians, with 95% intervals.",
            "",
            f"Mean interval: {shown(s['interval'], unit=' years')}"
            + f", up to the age of {s['last_age']}" * bool(s["last_age"]),
            "  It is between calves that lived to be recorded.",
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
