"""Checking what a mark-recapture figure was given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from resight._core.errors import InputError
from resight.histories import Histories

if TYPE_CHECKING:
    from resight import Fit


def histories_of(source: Histories | Fit) -> Histories:
    found = getattr(source, "histories", source)
    if not isinstance(found, Histories):
        raise InputError(
            f"This figure needs histories, not {type(source).__name__}. Pass what resight.read or "
            "resight.fit returns."
        )
    return found


def require_fit(fit: object) -> None:
    from resight import Fit

    if not isinstance(fit, Fit):
        raise InputError(
            f"This figure needs a fit, not {type(fit).__name__}. Pass what resight.fit or "
            "resight.load returns."
        )


def groups_of(fit: Fit, group: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    """The groups asked for, or those of ``default`` that the fit has."""
    require_fit(fit)
    if group is None:
        return [name for name in default if name in fit.groups]
    names = [group] if isinstance(group, str) else list(group)
    if not names:
        raise InputError(f"group is empty. Choose among: {', '.join(fit.groups)}.")
    return [found for name in names for found in fit._chosen(name)]


def one_group(fit: Fit, group: str) -> None:
    if not isinstance(group, str):
        raise InputError(f"group is {group!r}. This figure shows one group, so give one name.")
    groups_of(fit, group, ())


def require_intervals(fit: Fit, what: str) -> None:
    require_fit(fit)
    if fit.histories.occasions == 1:
        raise InputError(f"One occasion shows nothing of {what}. Draw abundance or detection.")
