"""Numbers and lists as every page and message writes them. Nothing here loads NumPy."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

MISSING = "\N{EN DASH}"


def number(value: float | None, style: str = ",.0f", *, typeset: bool = False) -> str:
    """Never "-0". ``typeset`` is for pages; a terminal may have no dash or minus sign."""
    if value is None or math.isnan(value):
        return MISSING if typeset else "undefined"
    if math.isinf(value):
        return "no limit"
    text = format(float(value), f"{'+' * style.startswith('+')}z{style.removeprefix('+')}")
    return text.replace("-", "\N{MINUS SIGN}") if typeset else text


def bounds(values: Mapping[Any, Any], style: str = ",.0f", *, typeset: bool = False) -> str:
    """The 95% interval of an estimate: ``29 to 61``."""
    return " to ".join(number(values[k], style, typeset=typeset) for k in ("lower95", "upper95"))


def interval(
    values: Mapping[Any, Any], style: str = ",.0f", *, typeset: bool = False, named: bool = False
) -> str:
    """An estimate: ``47 (29 to 61)``, or if ``named``, ``47 (95%: 29 to 61)``."""
    median = number(values["median"], style, typeset=typeset)
    if median == number(None, typeset=typeset):
        return median
    return f"{median} ({'95%: ' * named}{bounds(values, style, typeset=typeset)})"


def percent(share: float) -> str:
    """A share that never rounds a possible event to 0% or 100%."""
    if 0 < share < 0.0005:
        return "<0.1%"
    if 0.9995 <= share < 1:
        return ">99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def chance(share: float) -> str:
    """A probability in prose. It never claims certainty, which draws cannot show."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def p_value(value: float | None, *, typeset: bool = False) -> str:
    tiny = value is not None and value < 0.001
    return "<0.001" if tiny else number(value, ".3f", typeset=typeset)


def counted(count: Any, noun: str) -> str:
    """``1 row`` or ``2 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object]) -> str:
    """``a, b and c``."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def some(values: Iterable[object], limit: int = 8) -> str:
    """The first few of ``values``, and how many more there are."""
    items = list(values)
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(map(str, items[:limit])) + more


def span(labels: Sequence[object]) -> str:
    """``1992 to 2010``, or one label alone."""
    return " to ".join(map(str, dict.fromkeys([labels[0], labels[-1]])))


def quoted(value: object) -> str:
    """A user's value, short and on one line."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[:81])
    return f"'{text[:77]}...'" if len(text) > 80 else f"'{text}'"


def is_year(label: object) -> bool:
    return str(label).isdecimal() and 1000 <= int(str(label)) <= 3000


def when(label: object) -> str:
    """``in 2009``, or ``at occasion 7``."""
    return f"in {label}" if is_year(label) else f"at occasion {label}"


def banners(*, converged: bool = True, simulated: bool = False) -> list[str]:
    """The lines that go above a result's numbers."""
    lines = ["NOT CONVERGED: do not use these numbers."] * (not converged)
    return lines + ["SIMULATED DATA: this is not a real population."] * bool(simulated)
