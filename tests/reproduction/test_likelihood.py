from itertools import product

import numpy as np
import pymc  # noqa: F401 (it raises the recursion limit, which Hypothesis forbids during a test)
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit

from resight.inference import SILENT, unflattened
from resight.reproduction import females as following
from resight.reproduction.checks import _live
from resight.reproduction.kernel import CalvingKernel
from resight.reproduction.model import calving_density, derive, over_years
from tests.reproduction.cases import enumerated, written

YEARS = 8
MOTHER = "V0V00000"
ROWS = st.lists(st.text("00SV", min_size=YEARS, max_size=YEARS), min_size=1, max_size=4)


@pytest.fixture(scope="module", autouse=True)
def _short_waits():
    """So that histories short enough to enumerate reach the open class."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(following, "LONGEST_WAIT", 3)
        yield


def density_and_rates(histories, last_age=None, seed=0, same_detection=False):
    females = following.follow(histories, last_age)
    density = calving_density(females, SILENT)
    point = np.random.default_rng(seed).normal(size=density.size)
    if same_detection:
        parts = unflattened(point, density.parameters)
        parts["logit_detection_with_calf"][...] = parts["logit_detection_without"]
    rates = {name: values[0].astype(float) for name, values in density.expand(point[None]).items()}
    return females, density, point, rates


@given(ROWS, st.integers(0, 99), st.sampled_from([None, 8]), st.booleans(), st.booleans())
@settings(max_examples=30)
def test_the_density_is_the_sum_over_all_lives(rows, seed, last_age, gap, removal):
    """Doubling the females leaves the prior alone, and so adds the log likelihood once more."""
    surveyed = np.arange(YEARS) != (4 if gap else -1)
    cases = [(MOTHER, np.nan)]
    for row, born in zip(rows, [1998, np.nan, 1993, 1997], strict=False):
        cells = np.where(surveyed, list(row), "0")
        ages = np.arange(2000, 2000 + YEARS) - born
        cells[(cells == "V") & ((ages < 5) | (ages > (last_age or 99)))] = "S"
        cells[0] = "S" if cells[0] == "0" else cells[0]
        cases.append(("".join(cells), born))
    rows, born = zip(*cases, strict=True)
    removed = [removal and k % 2 == 1 for k in range(len(rows))]
    values = []
    for n in (1, 2):
        histories = written(rows * n, born * n, surveyed=surveyed, removed=removed * n)
        # With a last age, the kernel is exact only if a calf does not alter detection.
        _, density, point, rates = density_and_rates(histories, last_age, seed, bool(last_age))
        values.append(density.evaluate(point)[0])

    expected = 0.0
    for row, year, taken in zip(rows, born, removed, strict=True):
        options = {"final": year - 2000 + last_age if last_age and year > 0 else np.inf}
        if year > 1995 and row[int(year) - 1995 :].strip("0"):
            start, options["recruit"] = int(year) - 1996, True
            expected -= np.log1p(-enumerated("0" * YEARS, start, rates, surveyed, **options))
        elif (start := row.find("V")) < 0:
            continue
        expected += np.log(enumerated(row, start, rates, surveyed, removed=taken, **options))
    assert values[1] - values[0] == pytest.approx(expected, abs=1e-4)  # rates are single floats


@pytest.mark.parametrize(
    ("row", "born", "limits"),
    [
        ("V0SS0S00", np.nan, [(2, 3)]),
        ("VSSSS0SV", np.nan, [(1, 3), (2, 6)]),
        ("VSS0VSS0", np.nan, [(1, 2), (5, 7)]),
        ("V0SSSS0S", np.nan, [(2, 3), (3, 4), (4, 7)]),
        ("S000SS0S", 1999, [(4, 5)]),
        ("SS0SSS00", np.nan, [(0, 1), (4, 5)]),
    ],
)
def test_a_birth_within_limits_is_summed_over_the_years_in_which_she_was_seen(row, born, limits):
    values = []
    for n in (1, 2):
        vague = [(1 + k, 2000 + a, 2000 + b) for k in range(n) for a, b in limits]
        histories = written(
            [MOTHER, *[row] * n], [np.nan, *[born] * n], lives={"vague_calvings": vague}
        )
        _, density, point, rates = density_and_rates(histories)
        values.append(density.evaluate(point)[0])

    surveyed, recruit, total = np.ones(YEARS), born > 0, 0.0
    # Where her first calf is one of these, she is followed from the later of its two years.
    late = "V" not in row and not recruit
    barren = 1 - expit(rates["logit_chance"][0] + rates["calving_year"][1])
    seen = rates["survival"] * expit(rates["logit_detection_without"] + rates["detection_year"][1])
    for years in product(*(range(a, b + 1) for a, b in limits)):
        if all(row[t] == "S" for t in years) and (np.diff(years) > 0).all():
            dated = "".join("V" if t in years else cell for t, cell in enumerate(row))
            start = 3 if recruit else dated.find("V")
            chance = enumerated(dated, start, rates, surveyed, recruit=recruit)
            total += chance / (seen if late and start == 0 else 1)
    if recruit:
        total /= 1 - enumerated("0" * YEARS, 3, rates, surveyed, recruit=True)
    assert values[1] - values[0] == pytest.approx(np.log(total / (1 + late * barren)), abs=1e-4)


def test_every_gradient_is_right():
    rows = [
        MOTHER,
        "S00S0V00",
        "S0000S00",
        "V00S00V0",
        "0V000000",
        "SV0000S0",
        "S0S0S0SS",
        "SS0SS0SS",
    ]
    born = [np.nan, 1998, 1997, np.nan, 1994, 1992, 1998, np.nan]
    lives = {"vague_calvings": [(6, 2004, 2007), (7, 2000, 2001), (7, 2003, 2006), (7, 2006, 2007)]}
    histories = written(rows, born, removed=np.arange(8) == 2, lives=lives)
    kernel = CalvingKernel(following.follow(histories, 11))
    flat = np.random.default_rng(0).uniform(0.2, 0.9, kernel.size)
    steps = 1e-6 * np.eye(len(flat))
    numeric = [(kernel(flat + step)[0] - kernel(flat - step)[0]) / 2e-6 for step in steps]
    assert kernel(flat)[1] == pytest.approx(numeric, abs=1e-6)


@pytest.mark.parametrize(("who", "start"), [(1, 3), (2, 3)], ids=["mother", "recruit"])
def test_replicates_have_the_enumerated_chances(who, start):
    surveyed = np.arange(YEARS) != 5
    histories = written([MOTHER, "000V0000", "S000000S"], [np.nan, 1994, 1999], surveyed=surveyed)
    females, _, _, rates = density_and_rates(histories, 12)
    rates["survival"], count = np.array(0.8), 50_000
    sampled = {name: value[None] for name, value in rates.items()}
    rng = np.random.default_rng(0)
    seen, calved = _live(females, np.full(count, who), sampled, np.zeros(count, int), rng)
    found = np.bincount((1 * seen + calved)[:, 4:] @ [27, 9, 3, 1], minlength=81)
    options = {"recruit": True} if who == 2 else {"final": 6}
    rows = ("0000" + "".join(row) for row in product("0SV", repeat=4))
    exact = np.array([enumerated(row, start, rates, surveyed, **options) for row in rows])
    assert exact.sum() == pytest.approx(1)
    assert not found[exact == 0].any()
    assert stats.chisquare(found[exact > 0], count * exact[exact > 0]).pvalue > 0.001


def test_the_means_are_those_of_females_followed_one_by_one():
    females, _, _, rates = density_and_rates(written([MOTHER, "S000000V"], [np.nan, 1999]))
    rates |= {"logit_chance": logit([0.01, 0.2, 0.4]), "calving_year_sd": np.array(1.0)}
    rates |= {"logit_first_birth": logit([0.1, 0.3, 0.5, 0.5])}
    found = derive({name: value[None] for name, value in rates.items()}, females)
    rng = np.random.default_rng(0)

    def births(logits):
        luck = logits + rng.normal(size=(100_000, len(logits)))
        return rng.random(luck.shape) < expit(luck)

    waits = 1 + births(rates["logit_chance"][np.arange(40).clip(max=2)]).argmax(axis=1)
    firsts = births(rates["logit_first_birth"])
    ever = firsts.any(axis=1)
    assert found["interval"][0] == pytest.approx(waits.mean(), abs=0.03)
    assert found["age_at_first_birth"][0] == pytest.approx(5 + firsts[ever].argmax(1).mean(), 0.003)
    assert found["never_calving"][0] == pytest.approx(1 - ever.mean(), abs=0.005)


def test_immortal_females_in_even_years_have_one_calf_an_interval():
    females, _, _, rates = density_and_rates(written([MOTHER]))
    rates |= {name: 0 * rates[name] for name in ("calving_year", "calving_year_sd")}
    found = derive({k: v[None] for k, v in (rates | {"survival": np.ones(())}).items()}, females)
    assert found["births"][0] == pytest.approx(1 / found["interval"][0])
    assert over_years(np.zeros((1, 1)), np.ones(1)) == pytest.approx(0.5)
