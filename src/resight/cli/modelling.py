"""What the commands that fit a model share: their options, and the files of a fit."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from resight._core.errors import InputError
from resight._core.files import to_json, write_csv, write_text, write_tree, write_workbook
from resight.cli.common import Options, warn_of_stale, with_options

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


_MODELS = "robust, robust-constant, ages, clustered, time, constant, paper, paper-time"
_BY = "year, survey, group, site and ID"
# The keywords of resight.fit, and the marked share.
_FITTING: Options = {
    "model": (str, "NAME", f"field (the default), {_MODELS}, or a file."),
    "by_group": (bool, None, "Give each known group, such as a sex, its own rates."),
    "detection": (str, "TERMS", 'Terms of detection, as in "effort + size + (1|school:year)".'),
    "survival": (str, "TERMS", 'Terms of survival, as in "sex + since(entangled)".'),
    "away": (str, "TERMS", "Terms of going away and coming back, such as year."),
    "detection_covariates": (list[Path], "FILE", f"Covariates by any of {_BY}. May be repeated."),
    "survival_covariates": (list[Path], "FILE", "The same for survival; a year ends its interval."),
    "ages_at_death": (Path, "FILE", 'Ages of dead animals, for a model with age = "siler".'),
    "resident_threshold": (float, "P", "Call members resident from this detection up."),
    "max_birth_rate": (float, "R", "Most births a year per animal; more suggests wider surveys."),
    "marked_share": (str, "P", "The share of animals with marks, or auto to take it from the log."),
    "marked_share_se": (float, "SE", "Its standard error."),
    "marked": (int, "N", "Or else the marked animals counted."),
    "unmarked": (int, "N", "Unmarked animals counted with them."),
    "augmentation": (int, "M", "All-zero rows; by default chosen, and raised if needed."),
    "chains": (int, "N", "Chains; 4 by default."),
    "draws": (int, "N", "Draws per chain; by default as many as the diagnosis needs."),
    "tune": (int, "N", "Tuning steps per chain."),
    "target_accept": (float, "P", "Higher takes smaller steps, against divergences."),
    "cores": (int, "N", "Chains at once; by default one a core."),
}
_SHARE = ("marked", "unmarked", "marked_share", "marked_share_se")
with_fitting_options = with_options("fitting", _FITTING)


def fit_data(histories: "Histories", seed: int | None, fitting: dict[str, Any]) -> "Fit":
    """Everything that can be wrong is refused before sampling starts."""
    import resight

    share = _share(histories, *map(fitting.get, _SHARE))
    fit = resight.fit(histories, seed=seed, **{k: v for k, v in fitting.items() if k not in _SHARE})
    return fit.with_marked_share(**share) if share else fit


def _share(
    histories: "Histories", marked: Any, unmarked: Any, estimate: Any, se: Any
) -> dict[str, Any]:
    """The arguments of `Fit.with_marked_share`, checked; none if no total was asked for."""
    from resight.jollyseber.results.marked import share_shapes

    if estimate not in (None, "auto"):
        try:
            estimate = float(estimate)
        except ValueError:
            raise InputError(
                f"--marked-share is {estimate!r}. Give a share such as 0.7, or auto."
            ) from None
    share = {"marked": marked, "unmarked": unmarked, "estimate": estimate, "se": se}
    if all(value is None for value in share.values()):
        return {}
    share_shapes(histories, **share)
    return share


@contextmanager
def saving(fit: "Fit", directory: Path) -> Iterator[None]:
    """Save the fit on an idle core while the block runs, since compressing needs no Python."""
    # Saving first imports dask, if there is one, and SciPy fails if it finds that half imported.
    write_tree(type(fit.idata)(fit.idata["animals"].dataset.isel(animal=[0])), directory / "fit.nc")
    with ThreadPoolExecutor(1) as idle_core:
        saved = idle_core.submit(fit.save, directory / "fit.nc")
        yield
    saved.result()


def write_tables(fit: "Fit", directory: Path, **sheets: Any) -> list[str]:
    """Return the names of the fit's files. ``sheets`` join the workbook."""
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
