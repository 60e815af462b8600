"""What the commands that fit a model share: their options, and the files of a fit."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.errors import InputError
from resight._core.files import to_json, write_csv, write_text, write_workbook
from resight.cli.common import Seed, warn_of_stale
from resight.inference.idle import import_later

if TYPE_CHECKING:
    from resight import Fit, Histories

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
# The methods of a fit whose tables have a CSV file, if its model gives them.
_TABLES = (
    *("abundance", "rates", "animals", "visitors", "survival_by_age"),
    *("effects", "movement", "lagged_identification"),
)
FIT_FILES = ("fit.nc", *(f"{name}.csv" for name in _TABLES), "tables.xlsx", "summary.json")
CALVING_FILES = ("calving.*", "calving_by_*.csv")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


LastAge = Annotated[
    int | None, _option("AGE", "Greatest age at which females calve, if they stop.")
]


def fit_data(
    histories: "Histories",
    *,
    model: Annotated[
        str,
        _option(
            "NAME",
            "field (the default), robust, robust-constant, ages, clustered, time, constant, paper, "
            "paper-time, or a file.",
        ),
    ] = "field",
    seed: Seed = None,
    by_group: Annotated[
        bool,
        typer.Option("--by-group", help="Give each known group, such as a sex, its own rates."),
    ] = False,
    detection: Annotated[
        str | None, _option("TERMS", 'Terms of detection, as in "effort + size + (1|school:year)".')
    ] = None,
    survival: Annotated[
        str | None, _option("TERMS", 'Terms of survival, as in "sex + since(entangled)".')
    ] = None,
    away: Annotated[
        str | None, _option("TERMS", "Terms of going away and coming back, such as year.")
    ] = None,
    detection_covariates: Annotated[
        list[Path] | None,
        _option("FILE", "Covariates by any of year, survey, group, site and ID. May be repeated."),
    ] = None,
    survival_covariates: Annotated[
        list[Path] | None, _option("FILE", "The same for survival; a year ends its interval.")
    ] = None,
    ages_at_death: Annotated[
        Path | None, _option("FILE", 'Ages of dead animals, for a model with age = "siler".')
    ] = None,
    resident_threshold: Annotated[
        float | None, _option("P", "Call members resident from this chance of identification up.")
    ] = None,
    max_birth_rate: Annotated[
        float | None, _option("R", "Most births a year per animal; more suggests wider surveys.")
    ] = None,
    marked: Annotated[int | None, _option("N", "Or else the marked animals counted.")] = None,
    unmarked: Annotated[int | None, _option("N", "Unmarked animals counted with them.")] = None,
    marked_share: Annotated[
        str | None,
        _option("P", "The share of animals with marks, or auto to take it from the log."),
    ] = None,
    marked_share_se: Annotated[float | None, _option("SE", "Its standard error.")] = None,
    augmentation: Annotated[
        int | None, _option("M", "All-zero rows; by default chosen, and raised if needed.")
    ] = None,
    chains: Annotated[int, _option("N", "Chains; 4 by default.")] = 4,
    draws: Annotated[
        int | None, _option("N", "Draws per chain; by default as many as the diagnosis needs.")
    ] = None,
    tune: Annotated[int | None, _option("N", "Tuning steps per chain.")] = None,
    target_accept: Annotated[
        float | None, _option("P", "Higher takes smaller steps, against divergences.")
    ] = None,
    cores: Annotated[int | None, _option("N", "Chains at once; by default one a core.")] = None,
) -> "Fit":
    """Everything that can be wrong is refused before sampling starts."""
    import resight

    share = _share(histories, marked, unmarked, marked_share, marked_share_se)
    import_later("h5netcdf")
    fit = resight.fit(
        histories,
        model=model,
        seed=seed,
        augmentation=augmentation,
        by_group=by_group,
        detection=detection,
        survival=survival,
        away=away,
        detection_covariates=detection_covariates or None,
        survival_covariates=survival_covariates or None,
        ages_at_death=ages_at_death,
        resident_threshold=resident_threshold,
        max_birth_rate=max_birth_rate,
        chains=chains,
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        cores=cores,
    )
    if marked_share == "auto":
        fit = fit._with_settings(marked_share_from_log=True)
    return fit.with_marked_share(**share) if share else fit


def _share(
    histories: "Histories", marked: Any, unmarked: Any, estimate: Any, se: Any
) -> dict[str, Any]:
    """The arguments of `Fit.with_marked_share`, checked; none if no total was asked for."""
    from resight.jollyseber.results.marked import share_shapes

    if estimate == "auto":
        if (marked, unmarked, se) != (None, None, None):
            raise InputError("--marked-share auto finds its own error. Give no SE or counts.")
        estimate, se = histories._marked_share()
    elif estimate is not None:
        try:
            estimate = float(estimate)
        except ValueError:
            raise InputError(
                f"--marked-share is {estimate!r}. Give a share such as 0.7, or auto."
            ) from None
    share = {"marked": marked, "unmarked": unmarked, "estimate": estimate, "se": se}
    if all(value is None for value in share.values()):
        return {}
    share_shapes(**share)
    return share


def with_fitting_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the parameter ``fitting`` of a command by the keyword options of `fit_data`."""
    options = [
        p for p in inspect.signature(fit_data).parameters.values() if p.kind is p.KEYWORD_ONLY
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        fitting = {option.name: arguments.pop(option.name) for option in options}
        command(**arguments, fitting=fitting)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "fitting"]
    vars(wrapper)["__signature__"] = inspect.Signature(own + options)
    return wrapper


def write_fit(fit: "Fit", directory: Path, **sheets: Any) -> list[str]:
    """Write the fit and its tables, and return the files' names. ``sheets`` join the workbook."""
    fit.save(directory / "fit.nc")
    tables = {}
    for name in _TABLES:
        with suppress(InputError):  # which says that the model has no such table
            if len(table := getattr(fit, name)()):
                tables[name] = table.round(6)
    for name, table in tables.items():
        write_csv(table, directory / f"{name}.csv")
    sheets = {n: getattr(fit, n)() for n in ("averages", "parameters", "checks")} | sheets
    write_workbook(
        tables | {n: each.round(6) for n, each in sheets.items()}, directory / "tables.xlsx"
    )
    return ["fit.nc", *(f"{name}.csv" for name in tables), "tables.xlsx"]


def write_summary(summary: dict[str, Any], directory: Path) -> None:
    write_text(to_json(summary) + "\n", directory / "summary.json")


def warn_of_leftovers(directory: Path, fit: "Fit", written: list[str], *others: str) -> None:
    """Name the results of an earlier run that this fit has nothing to replace with."""
    absent = [f"{name}.csv" for name in _TABLES if f"{name}.csv" not in written]
    calving = sorted(file.name for pattern in CALVING_FILES for file in directory.glob(pattern))
    absent += calving if calving and not _calving_belongs(directory, fit) else []
    warn_of_stale(directory, (*absent, *others), "Delete what is not of this fit.")


def _calving_belongs(directory: Path, fit: "Fit") -> bool:
    """A calving fit from before they recorded their study is given the benefit of the doubt."""
    from resight import CalvingFit

    try:
        return CalvingFit.load(directory)._is_of(fit.histories) is not False
    except InputError:
        return False
