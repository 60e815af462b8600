"""The largest input that is read. Each limit is checked before the memory is spent."""

from resight._core.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 600_000_000
MAX_ANIMALS = 1_000_000
MAX_OCCASIONS = 500
YEARS = range(1700, 3000)


def require_within(count: float, limit: int, what: str, where: str, remedy: str) -> None:
    """Refuse ``count`` of ``what`` if it is above ``limit``."""
    if count > limit:
        raise InputError(f"{where}: {count:,.0f} {what}, above the limit of {limit:,}. {remedy}")


def require_size(rows: int, columns: int, where: str) -> None:
    """Refuse a table that has too many rows, columns or cells."""
    require_within(rows, MAX_ROWS, "rows", where, "Split the study up.")
    require_within(columns, MAX_COLUMNS, "columns", where, "Animals go in rows, not columns.")
    require_within(rows * columns, MAX_CELLS, "cells", where, "Remove the unused columns.")
