"""Python's half of the R package: R's values in, plain values out, and messages in R's words."""

import difflib
import inspect
import io
import itertools
import json
import re
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import resight
from resight import InputError
from resight._core.bundled import MODELS
from resight._core.concerns import CALLER, ranked, summarised, verdict_of, worded
from resight._core.files import to_json
from resight.cli.project import project_scenarios, wants_calving
from resight.histories.storage import from_dataset, to_dataset

LARGEST_INTEGER = 2**31 - 1  # of R
WARNING_CLASSES = {
    resight.DataWarning: "resight_data_warning",
    resight.ModelWarning: "resight_model_warning",
    resight.ConvergenceWarning: "resight_convergence_warning",
}


def call(name: str, arguments: dict[str, Any]) -> SimpleNamespace:
    """Run one of the functions below. Its warnings and its failure are returned, for R to raise."""
    value = failure = None
    token = CALLER.set("r")
    try:
        with warnings.catch_warnings(record=True) as caught:
            for category in WARNING_CLASSES:
                warnings.simplefilter("always", category)
            try:
                given = _from_r(arguments or {})
                subject = [given.pop(key) for key in (".result", ".name") if key in given]
                value = _for_r(globals()[name](*subject, **given))
            except InputError as error:
                failure = {"class": "resight_input_error", "message": in_r(str(error))}
            except Exception as error:
                message = f"resight failed with {type(error).__name__}: {error}"
                failure = {"class": "resight_internal_error", "message": message}
                failure["traceback"] = traceback.format_exc()
        distinct = {str(each.message): _condition(each.message) for each in caught}
    finally:
        CALLER.reset(token)
    return SimpleNamespace(value=value, failure=failure, warnings=list(distinct.values()))


def _condition(warning: Warning | str) -> dict[str, Any]:
    classes = [name for kind, name in WARNING_CLASSES.items() if isinstance(warning, kind)]
    fields = {"message": in_r(str(warning)), "call": None}
    if concern := getattr(warning, "concern", None):
        classes = [f"resight_{concern.code}", f"resight_{concern.severity}", *classes]
        fields |= _for_r(summarised([concern])["concerns"][0])
    return fields | {"class": [*classes, "resight_warning"]}


# What R calls


def read(source: Any, **options: Any) -> resight.Histories:
    return _with_options(resight.read, options, source)


def example() -> resight.Histories:
    return resight.example().histories


def fit(histories: resight.Histories, **options: Any) -> resight.Fit:
    return _with_options(resight.fit, options, histories)


def calving(histories: resight.Histories, **options: Any) -> resight.CalvingFit:
    return _with_options(resight.calving, options, histories)


def project(fit: Any, scenario: Any, seed: Any, **options: Any) -> "Projections":
    if fit is None and scenario is None:
        raise InputError("There is nothing to project. Give a fit, or a scenario with its rates.")
    if options["calving"] is not None:
        scenario = scenario or {}
        if isinstance(scenario, str) and not wants_calving(scenario):
            raise InputError('calving is for a life cycle. Give scenario = "life-cycle".')
    if isinstance(fit, pd.DataFrame):
        fit = resight.VitalRates.from_table(fit)
    return Projections(_with_options(project_scenarios, options, fit, scenario, seed=seed))


def compare(fits: dict[str, resight.Fit]) -> pd.DataFrame:
    return resight.compare(fits)


def report(fit: resight.Fit, path: str, projection: "Projections | None") -> None:
    resight.report.write_report(fit, path, projections=projection.each if projection else ())


def load(path: str) -> resight.Fit | resight.CalvingFit:
    try:
        return resight.load(path)
    except InputError as error:
        with suppress(InputError):
            return resight.CalvingFit.load(path)
        raise error from None


def method(result: Any, name: str, /, **options: Any) -> Any:
    value = _with_options(getattr(result, name), options)
    if name == "trend":
        return pd.json_normalize(asdict(value), sep="_").drop(columns="concerns", errors="ignore")
    return value


def text(result: Any) -> str:
    return in_r(repr(result))


def concerns(result: Any) -> pd.DataFrame:
    rows = summarised(result.concerns)["concerns"]
    rows = [row | {"affects": ", ".join(row["affects"])} for row in rows]
    return pd.DataFrame(rows, columns=["code", "severity", "affects", "text", "remedy"], dtype=str)


def verdict(result: Any) -> str:
    return verdict_of(result.concerns)


def figure(result: Any, name: str, /, **options: Any) -> bytearray:
    """One of ``resight.plots``, as a PNG file."""
    import matplotlib

    if "matplotlib.pyplot" not in sys.modules:
        matplotlib.use("agg")
    import matplotlib.pyplot as plt

    if name not in (known := resight.plots.__all__):
        raise InputError(f"There is no figure {name!r}. Choose among: {', '.join(known)}.")
    if isinstance(result, Projections):
        result = result.each if len(result.each) > 1 else result.each[0]
    before, image = set(plt.get_fignums()), io.BytesIO()
    try:
        _with_options(getattr(resight.plots, name), options, result)
        plt.gcf().savefig(image, format="png", dpi=200)
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)
    return bytearray(image.getvalue())


def draws(result: resight.Fit | resight.CalvingFit) -> dict[str, Any]:
    """Draws x chains x variables, which are named as in ``abundance[all,1992]``."""
    names, values = [], []
    for name, variable in result.idata["posterior"].data_vars.items():
        variable = variable.transpose("draw", "chain", ...)
        for place in itertools.product(*(variable[dim].values for dim in variable.dims[2:])):
            names.append(f"{name}[{','.join(map(str, place))}]" if place else name)
        values.append(variable.values.reshape(*variable.shape[:2], -1))
    return {"names": names, "values": np.concatenate(values, axis=2, dtype=float)}


def _with_options(function: Callable[..., Any], options: dict[str, Any], *first: Any, **more: Any):
    """Call with the options that are not NULL, having refused any that it does not know."""
    known = inspect.signature(function).parameters
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if name not in known and not any(p.kind is p.VAR_KEYWORD for p in known.values()):
            choices = list(known)[len(first) :]
            near = difflib.get_close_matches(name, choices, 1, 0.7)
            advice = f"Did you mean {near[0]}?" if near else f"Choose among: {', '.join(choices)}."
            raise InputError(f"There is no argument {name}. {advice}")
    return function(*first, **given, **more)


@dataclass(frozen=True, repr=False)
class Projections:
    """Every scenario of a file, as one result."""

    each: list[resight.Projection]

    @property
    def concerns(self) -> tuple[resight.Concern, ...]:
        return ranked(*(projection.concerns for projection in self.each))

    def table(self) -> pd.DataFrame:
        return pd.concat([projection.table() for projection in self.each], ignore_index=True)

    def summary(self, scenario: int | str) -> dict[str, Any]:
        for number, projection in enumerate(self.each, 1):
            if scenario in (number, projection.name):
                return projection.summary()
        names = ", ".join(repr(projection.name) for projection in self.each)
        raise InputError(f"scenario is {scenario!r}. Give the name or the number of: {names}.")

    def __repr__(self) -> str:
        from resight.viability.display import side_by_side

        return side_by_side([projection.summary() for projection in self.each])


# Results as the files that saveRDS keeps

CLASSES = {
    resight.Histories: "rs_histories",
    resight.Fit: "rs_fit",
    resight.CalvingFit: "rs_calving",
    Projections: "rs_projection",
}


def _saved(result: Any) -> bytearray:
    if isinstance(result, Projections):
        return bytearray(to_json([each.to_dict() for each in result.each]), "utf-8")
    if isinstance(result, resight.Histories):
        return bytearray(to_dataset(result).to_netcdf(engine="h5netcdf"))
    return bytearray(result.idata.to_netcdf(engine="h5netcdf"))  # saveRDS compresses it


def restore(kind: str, saved: bytearray) -> SimpleNamespace:
    if kind == "rs_projection":
        result = Projections(list(map(resight.Projection.from_dict, json.loads(saved))))
    elif kind == "rs_histories":
        result = from_dataset(xr.load_dataset(io.BytesIO(saved), engine="h5netcdf"))
    else:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "saved.nc")).write_bytes(saved)
            result = resight.load(path) if kind == "rs_fit" else resight.CalvingFit.load(path)
    return SimpleNamespace(held=result)


# Values


def frame(columns: list[Any], titles: Any, rows: Any) -> SimpleNamespace:
    table = pd.DataFrame(dict(enumerate(map(_column, columns))))
    if titles is not None:
        table.columns = _column(titles).fillna("").tolist()
    if rows is not None:
        table.index = pd.Index(_column(rows))
    return SimpleNamespace(held=table)


def _column(parts: list[Any]) -> pd.Series:
    """R's type, the values that are not NA, and the places that are."""
    kind, known, missing = parts
    missing = np.array(missing, bool, ndmin=1)
    values = np.full(len(missing), None, object)
    values[~missing] = known
    column = pd.Series(values, dtype={"double": float, "logical": "boolean"}.get(kind, "str"))
    whole = kind == "double" and ((column % 1 == 0) & (column.abs() <= 2**53)).all()
    return column.astype(np.int64) if whole else column


def _from_r(value: Any) -> Any:
    if isinstance(value, SimpleNamespace):
        return value.held
    if isinstance(value, dict):
        return {key: _from_r(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_from_r, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _for_r(value: Any, *, prose: bool = False) -> Any:
    """What reticulate converts without loss. Results go in a wrapper that it leaves alone."""
    if kind := CLASSES.get(type(value)):
        held = SimpleNamespace(held=value)
        return {".kind": "result", "class": kind, "saved": _saved(value), "object": held}
    if isinstance(value, pd.DataFrame):
        table = value.reset_index() if any(value.index.names) else value
        columns = [_column_for_r(column, name in _PROSE) for name, column in table.items()]
        names = list(map(str, table.columns))
        return {".kind": "frame", "names": names, "columns": columns, "rows": len(table)}
    if isinstance(value, Mapping):
        return {str(key): _for_r(item, prose=key in _PROSE) for key, item in value.items()}
    if isinstance(value, list | tuple):
        if value and all(map(_is_row, value)):
            return _for_r(pd.DataFrame(list(value)))
        return [_for_r(item, prose=prose) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and abs(value) > LARGEST_INTEGER:
        return float(value) if abs(value) <= 2**53 else str(value)
    return in_r(value) if prose and isinstance(value, str) else value


def _is_row(value: Any) -> bool:
    return isinstance(value, Mapping) and all(map(pd.api.types.is_scalar, value.values()))


def _column_for_r(column: pd.Series, prose: bool) -> dict[str, Any]:
    known = column.dropna().infer_objects()
    kind = {"b": "logical", "i": "integer", "u": "integer", "f": "double"}.get(known.dtype.kind)
    if kind == "integer" and (known.abs() > LARGEST_INTEGER).any():
        kind, known = "double", known.astype(float)
    values = known.tolist() if kind else [_for_r(str(cell), prose=prose) for cell in known]
    return {"type": kind or "character", "values": values, "known": column.notna().tolist()}


# Words

_PROSE = ("note", "notes", "text", "remedy", "warnings", "data_warnings")
_VALUE = r"""'[^']*'|"[^"]*"|\d(?:[\d.,:-]*\d)?|[A-Z]{2}[A-Z_:=]*|\w+=\w+|[a-z]+(?:-[a-z]+)+"""
_CHOICES = ("none", "year", "season", "month", "survey", "space", "auto")
_FUNCTIONS = {"run": "fit", "check": "read"} | {
    name: name for name in ("read", "fit", "calving", "project", "compare", "report", "load")
}


@cache
def _options() -> re.Pattern[str]:
    """An option of the shell that R has as an argument, with its value if one follows."""
    functions = (resight.read, resight.fit, resight.calving, project_scenarios)
    names = {name for function in functions for name in inspect.signature(function).parameters}
    spelt = "|".join(names).replace("_", r"-(?:\n *)?")  # printed text may be wrapped there
    words = [*_CHOICES, *(file.stem for file in MODELS.glob("*.toml"))]
    value = rf"\s+({_VALUE}|{'|'.join(words)})(?![\w-])"
    return re.compile(rf"(?<![\w-])--({spelt})(?![\w-])(?:{value})?( (?=--[a-z]))?")


def in_r(message: str) -> str:
    """A message that was written for the shell or for Python, with R's names and spelling."""

    def argument(found: re.Match[str]) -> str:
        name, value = "".join(found[1].split()), found[2]
        if value and value[0] == "'":
            value = json.dumps(value[1:-1], ensure_ascii=False)
        spelt = worded(f"`--{name} {value}`") if value else f"`{name.replace('-', '_')}`"
        return spelt + ", " * bool(found[3])

    def function(found: re.Match[str]) -> str:
        return f"rs_{_FUNCTIONS[found[1] or found[2]]}()"

    names = "|".join(_FUNCTIONS)
    message = re.sub(rf"'resight ({names})\b[^']*'|\bresight\.({names})\b", function, message)
    message = _options().sub(argument, worded(message))
    message = re.sub(r'\b(detection|survival|away) = "([^"]*)"(?! under)', _formula, message)
    constants = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
    return re.sub(r"(?<=\w)=(True|False|None)\b", lambda m: f" = {constants[m[1]]}", message)


def _formula(found: re.Match[str]) -> str:
    return found[0] if found[2] in _CHOICES else f"{found[1]} = ~{found[2]}"
