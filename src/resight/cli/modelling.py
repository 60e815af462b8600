"""What the commands that fit a model share: their options, and the files of a fit."""

import functools
import inspect
from collections.abc import Callable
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
_TABLES, _OPTIONAL_TABLES = ("abundance", "rates", "animals"), ("visitors", "survival_by_age")
FIT_FILES = (
    "fit.nc",
    *(f"{name}.csv" for name in (*_TABLES, *_OPTIONAL_TABLES)),
    "tables.xlsx",
    "summary.json",
)
CALVING_FILES = ("calving.*", "calving_by_*.csv")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


LastAge = Annotated[
    int | None, _option("AGE", "Greatest age at which females calve, if they stop.")
]


def fit_data(
    data: "list[Path] | Histories",
    reading: dict[str, Any],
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
    detection_covariates: Annotated[
        Path | None, _option("FILE", "Covariates of detection, by occasion or survey.")
    ] = None,
    survival_covariates: Annotated[
        Path | None, _option("FILE", "The same for survival, by the occasion ending each interval.")
    ] = None,
    ages_at_death: Annotated[
        Path | None, _option("FILE", 'Ages of dead animals, for a model with age = "siler".')
    ] = None,
    resident_threshold: Annotated[
        float | None, _option("P", "Call members resident from this chance of identification up.")
    ] = None,
    marked: Annotated[int | None, _option("N", "Or else the marked animals counted.")] = None,
    unmarked: Annotated[int | None, _option("N", "Unmarked animals counted with them.")] = None,
    marked_share: Annotated[float | None, _option("P", "The share of animals with marks.")] = None,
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
    """Read and fit. Everything that can be wrong is refused before sampling starts."""
    import resight

    histories = resight.read(data, **reading) if isinstance(data, list) else data
    from resight.jollyseber.results.marked import share_shapes

    share: dict[str, Any] = {
        "marked": marked,
        "unmarked": unmarked,
        "estimate": marked_share,
        "se": marked_share_se,
    }
    total = any(value is not None for value in share.values())
    if total:
        share_shapes(**share)
    import_later("h5netcdf")
    fit = resight.fit(
        histories,
        model=model,
        seed=seed,
        augmentation=augmentation,
        by_group=by_group,
        detection_covariates=detection_covariates,
        survival_covariates=survival_covariates,
        ages_at_death=ages_at_death,
        resident_threshold=resident_threshold,
        chains=chains,
        draws=draws,
        tune=tune,
        target_accept=target_accept,
        cores=cores,
    )
    return fit.with_marked_share(**share) if total else fit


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


def write_fit(fit: "Fit", summary: dict[str, Any], directory: Path) -> list[str]:
    """Write the fit and its tables, and return the files' names."""
    fit.save(directory / "fit.nc")
    names = [*_TABLES, *filter(summary.get, _OPTIONAL_TABLES)]
    tables = {name: getattr(fit, name)().round(6) for name in names}
    for name, table in tables.items():
        write_csv(table, directory / f"{name}.csv")
    others = {name: getattr(fit, name)().round(6) for name in ("averages", "parameters", "checks")}
    write_workbook(tables | others, directory / "tables.xlsx")
    return ["fit.nc", *(f"{name}.csv" for name in names), "tables.xlsx"]


def write_summary(summary: dict[str, Any], directory: Path) -> None:
    write_text(to_json(summary) + "\n", directory / "summary.json")


def warn_of_leftovers(directory: Path, fit: "Fit", *others: str) -> None:
    """Name the results of an earlier run that this fit has nothing to replace with."""
    summary = fit.summary()
    absent = [f"{name}.csv" for name in _OPTIONAL_TABLES if not summary.get(name)]
    calving = sorted(file.name for pattern in CALVING_FILES for file in directory.glob(pattern))
    absent += calving if calving and not _calving_belongs(directory, fit) else []
    warn_of_stale(directory, (*absent, *others), "They are not of this fit, so delete them.")


def _calving_belongs(directory: Path, fit: "Fit") -> bool:
    """A calving fit from before they recorded their study is given the benefit of the doubt."""
    from resight import CalvingFit

    try:
        return CalvingFit.load(directory)._is_of(fit.histories) is not False
    except InputError:
        return False
