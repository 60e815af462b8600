"""Histories as an xarray Dataset. Saved fits embed it, so every version must stay readable."""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from resight._core.concerns import Concern
from resight._core.errors import InputError
from resight.histories.core import Histories
from resight.histories.provenance import Provenance
from resight.histories.surveys import Surveys, build_surveys
from resight.histories.validation import with_biographies

# Version 2 added surveys and biographies; 3 added concerns, traits, sites and guesses of births.
FORMAT_VERSIONS = (1, 2, 3)

# Plain integers, which no netCDF reader reinterprets.
_NO_DATE = np.iinfo(np.int32).min
_BY_ANIMAL = ("sex", "born_from", "born_to", "mother", "first_calving", "born", "birth_day")
_BY_SITE = ("where", "surveyed", "days")
_TEXT_COLUMNS = ("id", "encounter")


def to_dataset(histories: Histories) -> xr.Dataset:
    """Everything in ``histories``, in types that netCDF holds."""
    record: dict[str, Any] = {
        "concerns": [concern._stored() for concern in histories.concerns],
        "edits": histories.edits,
        "provenance": asdict(histories.provenance),
        "traits": list(histories.traits),
        "group_column": histories.group_column,
    }
    variables: dict[str, Any] = {
        "detections": (("animal", "occasion"), histories.detections.astype(np.int8)),
        "interval_before": ("occasion", np.r_[np.nan, histories.intervals]),
        "surveyed": ("occasion", histories.surveyed.astype(np.int8)),
        "alive_until": ("animal", histories.alive_until),
        "dead_by": ("animal", histories.dead_by),
        "removed": ("animal", histories.removed.astype(np.int8)),
        "photographed_otherwise": ("animal", histories.photographed_otherwise.astype(np.int8)),
        # Numbered, since a user's name may be no valid name in netCDF.
        **{f"trait_{k}": ("animal", values) for k, values in enumerate(histories.traits.values())},
    }
    if sites := histories.sites:
        record["sites"] = {"names": sites.names, "column": sites.column}
        variables["site_where"] = (("animal", "occasion"), sites.where)
        variables["site_surveyed"] = (("occasion", "site"), sites.surveyed.astype(np.int8))
        if sites.days is not None:
            variables["site_days"] = (("occasion", "site"), sites.days)
    if histories.groups is not None:
        variables["known_group"] = ("animal", np.array(histories.groups, dtype=str))
    if histories.sightings is not None:
        variables |= _sighting_variables(histories.sightings)
    if histories._stated_years is not None:
        variables["year"] = ("occasion", histories._stated_years)
    if surveys := histories.surveys:
        animal, survey = surveys.identifications.T.astype(np.int32)
        variables |= {
            "survey_occasion": ("survey", surveys.occasion),
            "survey_label": ("survey", np.array(surveys.labels, dtype=str)),
            "identified_animal": ("identification", animal),
            "identified_survey": ("identification", survey),
        }
    if lives := histories.biographies:
        variables |= {name: ("animal", getattr(lives, name)) for name in _BY_ANIMAL}
        variables["calved"] = (("animal", "occasion"), lives.calved.astype(np.int8))
        record["vague_calvings"] = lives.vague_calvings.tolist()
    return xr.Dataset(
        variables,
        coords={"animal": np.array(histories.ids, dtype=str), "occasion": list(histories.labels)},
        attrs={
            "histories_format": FORMAT_VERSIONS[-1],
            "simulated": int(histories.simulated),
            "use_out_of_season": int(histories.use_out_of_season),
            "record": json.dumps(record),
        },
    )


def from_dataset(ds: xr.Dataset) -> Histories:
    """The histories that `to_dataset` stored."""
    if (version := ds.attrs.get("histories_format")) not in FORMAT_VERSIONS:
        raise InputError(
            f"The stored histories have format {version}, and this version of resight reads "
            f"formats up to {FORMAT_VERSIONS[-1]}. Upgrade resight."
        )
    record = json.loads(ds.attrs["record"])
    by_site = {key: ds[name].values for key in _BY_SITE if (name := f"site_{key}") in ds}
    histories = Histories.from_array(
        ds["detections"].transpose("animal", "occasion").values,
        ids=ds["animal"].values,
        labels=ds["occasion"].values,
        intervals=ds["interval_before"].values[1:],
        surveyed=ds["surveyed"].values,
        alive_until=ds["alive_until"].values,
        dead_by=ds["dead_by"].values,
        removed=ds["removed"].values,
        groups=ds["known_group"].values if "known_group" in ds else None,
        use_out_of_season=ds.attrs["use_out_of_season"],
        simulated=ds.attrs["simulated"],
        surveys=_surveys(ds) if "survey_occasion" in ds else None,
        traits={name: ds[f"trait_{k}"].values for k, name in enumerate(record.get("traits", ()))},
        group_column=record.get("group_column"),
        sites=record["sites"] | by_site if by_site else None,
        photographed_otherwise=ds.get("photographed_otherwise"),
    )
    provenance = record["provenance"] | record.get("files", {})
    provenance |= {k: tuple(v) for k, v in provenance.items() if isinstance(v, list)}
    histories = replace(
        histories,
        concerns=tuple(map(Concern._restored, record.get("concerns", ()))),
        warnings=tuple(record.get("warnings", ())),
        edits=tuple(record["edits"]),
        provenance=Provenance(**provenance),
        sightings=_sightings(ds) if "sighting_id" in ds else None,
        _stated_years=ds["year"].values.copy() if "year" in ds else None,
    )
    if "calved" not in ds:
        return histories
    lives = {name: ds[name].values for name in _BY_ANIMAL if name in ds}
    lives["vague_calvings"] = record.get("vague_calvings", ())
    lives["calved"] = ds["calved"].transpose("animal", "occasion").values
    return with_biographies(histories, lives)


def _surveys(ds: xr.Dataset) -> Surveys:
    pairs = np.c_[ds["identified_animal"].values, ds["identified_survey"].values]
    labels = ds["survey_label"].values.tolist()
    return build_surveys(pairs, ds.sizes["animal"], ds["survey_occasion"].values, labels)


def _sighting_variables(sightings: pd.DataFrame) -> dict[str, Any]:
    dates = sightings["date"].to_numpy("datetime64[D]")
    days = np.where(np.isnat(dates), _NO_DATE, dates.astype(np.int64)).astype(np.int32)
    occasion = sightings["occasion"].to_numpy()
    variables: dict[str, Any] = {
        "sighting_day": ("sighting", days, {"description": "days after 1970-01-01"}),
        "sighting_occasion": (
            "sighting",
            occasion.astype(str) if occasion.dtype == object else occasion,
        ),
        "sighting_in_season": ("sighting", sightings["in_season"].to_numpy(np.int8)),
        "sighting_latitude": ("sighting", sightings["latitude"].to_numpy()),
        "sighting_longitude": ("sighting", sightings["longitude"].to_numpy()),
    }
    for column in _TEXT_COLUMNS:
        codes, names = pd.factorize(sightings[column].fillna(""))
        variables[f"sighting_{column}"] = ("sighting", codes.astype(np.int32))
        variables[f"{column}_names"] = (f"{column}_code", np.array(names, dtype=str))
    return variables


def _sightings(ds: xr.Dataset) -> pd.DataFrame:
    text = {}
    for column in _TEXT_COLUMNS:
        cells = pd.Series(ds[f"{column}_names"].values[ds[f"sighting_{column}"].values], dtype=str)
        text[column] = cells.mask(cells == "")
    days = ds["sighting_day"].values
    dates = np.where(days == _NO_DATE, np.datetime64("NaT", "D"), days.astype("datetime64[D]"))
    return pd.DataFrame(
        {
            "id": text["id"],
            "date": dates.astype("datetime64[s]"),
            "occasion": ds["sighting_occasion"].values,
            "in_season": ds["sighting_in_season"].values.astype(bool),
            "encounter": text["encounter"],
            "latitude": ds["sighting_latitude"].values,
            "longitude": ds["sighting_longitude"].values,
        }
    )
