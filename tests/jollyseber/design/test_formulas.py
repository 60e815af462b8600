import pytest
from hypothesis import given
from hypothesis import strategies as st

import resight as rs
from resight.jollyseber.design.formulas import parse


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("", []),
        ("~ 1", []),
        ("effort + size + (1|school:year)", ["effort", "size", "(1|school:year)"]),
        ("a:b + sex + since(entangled)", ["sex", "since(entangled)", "a:b"]),
        ("a*b", ["a", "b", "a:b"]),
        ("(a + b):c", ["a:c", "b:c"]),
        ("a + a + a:a", ["a"]),
        ("`body length` + factor(year) + größe", ["body length", "year", "größe"]),
    ],
)
def test_terms_are_expanded_as_lme4_expands_them(formula, terms):
    assert list(map(str, parse(formula, "detection"))) == terms


@pytest.mark.parametrize(
    "formula", ["a +", "(size|pod)", "a - 1", "y ~ a", "log(a)", "a b", "0 + a", "a^2", "(" * 3000]
)
def test_what_is_not_a_term_is_refused(formula):
    with pytest.raises(rs.InputError, match="terms of survival cannot be read"):
        parse(formula, "survival")


@pytest.mark.parametrize(
    "form", ["open({!r}, 'w')", "since(open({!r}, 'w'))", "{{open({!r}, 'w')}}"]
)
def test_a_formula_never_runs(form, tmp_path):
    with pytest.raises(rs.InputError, match="cannot be read"):
        parse(form.format(str(tmp_path / "made")), "detection")
    assert not list(tmp_path.iterdir())


@given(st.text("ab1|:*+()`~ .,'[]{}-", max_size=12))
def test_any_text_gives_terms_or_one_clear_error(formula):
    try:
        terms = parse(formula, "detection")
    except rs.InputError:
        return
    assert all(term.names for term in terms)
