"""The largest input that is read. Each limit is checked before the memory is spent."""

from resight._core.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 600_000_000
MAX_HISTORY_CELLS = 50_000_000
MAX_ANIMALS = 1_000_000
MAX_OCCASIONS = 500
YEARS = range(1700, 3000)


def require_within(count: float, limit: int, what: str, where: str, remedy: str) -> None:
    """Refuse ``count`` of ``what`` if it is above ``limit``."""
    if count > limit:
        raise InputError(f"{where}: {count:,.0f} {what}, above the limit of {limit:,}. {remedy}")


def require_study(animals: float, occasions: int, where: str, remedy: str = "Split it up.") -> None:
    """Refuse histories that are too many, or too many for their length."""
    require_within(animals, MAX_ANIMALS, "animals", where, remedy)
    require_within(animals * occasions, MAX_HISTORY_CELLS, "animals x occasions", where, remedy)


def require_size(rows: int, columns: int, where: str) -> None:
    """Refuse a table that has too many rows, columns or cells."""
    require_within(rows, MAX_ROWS, "rows", where, "Split the study up.")
    require_within(columns, MAX_COLUMNS, "columns", where, "Animals go in rows, not columns.")
    # Only histories have hundreds of columns.
    limit = MAX_CELLS if columns < 300 else 2 * MAX_HISTORY_CELLS
    require_within(rows * columns, limit, "cells", where, "Remove the unused columns.")
