"""Terms as lme4 and bambi write them. A formula is only parsed: nothing in it is ever run."""

from itertools import product
from typing import Any, NamedTuple

from resight._core.errors import InputError

_FUNCTIONS = {"since": "since", "factor": "factor", "C": "factor"}
_LONGEST = 2000


class Name(NamedTuple):
    text: str
    function: str = ""

    def __str__(self) -> str:
        return f"since({self.text})" if self.function == "since" else self.text


class Written(NamedTuple):
    """One term: a name, or the interaction of several."""

    names: tuple[Name, ...]
    random: bool = False

    def __str__(self) -> str:
        joined = ":".join(map(str, self.names))
        return f"(1|{joined})" if self.random else joined


def parse(formula: str, rate: str) -> tuple[Written, ...]:
    """The terms of a formula, main effects first."""
    if not (text := formula.strip().removeprefix("~").strip()):
        return ()
    from formulae.parser import ParseError, Parser
    from formulae.scanner import ScanError, Scanner

    try:
        parser = Parser(Scanner(text[:_LONGEST]).scan(add_intercept=False))
        terms = _expanded(parser.parse())
        if len(text) > _LONGEST or not parser.at_end():
            raise ParseError("it does not end where it should")
    except (ParseError, ScanError, IndexError, RecursionError) as error:
        raise InputError(
            f"The terms of {rate} cannot be read: {text[:200]!r}. Write names joined by +, : or *, "
            "with (1|a:b) for a random effect, since(x), factor(x), and `backticks` around a name "
            "that has spaces. For log(x) or the like, make a column of it."
        ) from error
    distinct = {(frozenset(term.names), term.random): term for term in terms}
    return tuple(sorted(distinct.values(), key=lambda term: len(term.names)))


def _expanded(node: Any) -> list[Written]:
    from formulae import expr
    from formulae.parser import ParseError

    match node:
        case expr.Grouping():
            return _expanded(node.expression)
        case expr.Literal(value=1):
            return []
        case expr.Variable(level=None):
            return [Written((Name(node.name.lexeme),))]
        case expr.QuotedName():
            return [Written((Name(node.expression.lexeme[1:-1]),))]
        case expr.Call(callee=expr.Variable(), args=[expr.Variable() | expr.QuotedName() as inner]):
            if function := _FUNCTIONS.get(node.callee.name.lexeme):
                return [Written((Name(_expanded(inner)[0].names[0].text, function),))]
        case expr.Binary():
            left, sign, right = _expanded(node.left), node.operator.lexeme, _expanded(node.right)
            if sign == "+":
                return left + right
            if right and not any(term.random for term in left + right):
                if sign == "|" and not left:
                    return [term._replace(random=True) for term in right]
                both = [Written(tuple(dict.fromkeys(a[0] + b[0]))) for a, b in product(left, right)]
                if left and sign in (":", "*") and len(both) <= _LONGEST:
                    return both if sign == ":" else left + right + both
    raise ParseError("not a term")
