from pathlib import Path

import numpy as np
import pytest

import resight as rs
from resight.jollyseber.priors import Prior
from resight.jollyseber.spec import PRESETS, priors_of

FROZEN = Path(__file__).parents[1] / "model-format-1.toml"
FROZEN_2 = FROZEN.with_name("model-format-2.toml")


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
        return rs.ModelSpec.read(tmp_path / "mine.toml")

    return from_text


def stated(table):
    return table.model_dump(exclude_none=True, exclude_defaults=True)


@pytest.mark.parametrize("source", [*PRESETS, FROZEN, FROZEN_2], ids=str)
def test_saving_and_reading_back_changes_nothing(source, tmp_path):
    spec = rs.ModelSpec.read(source)
    for version in (spec, spec.replace(name='none "é" \\ \n', concentration=1e-5)):
        version.save(tmp_path / "copy.toml")
        assert rs.ModelSpec.read(tmp_path / "copy.toml") == version


def test_the_simpler_presets_are_clustered_with_terms_taken_out():
    off = {"cluster_year_sd": "none"}
    time = rs.ModelSpec.read("clustered").replace(
        name="time",
        clusters=1,
        detection={"mean": "Beta(2, 2)", **off},
        survival={"cluster_sd": None, **off},
        entry={"first_cluster_sd": "none", **off},
    )
    assert time == rs.ModelSpec.read("time")
    steady = {"year_sd": "none"}
    constant = time.replace(name="constant", detection=steady, survival=steady)
    assert constant == rs.ModelSpec.read("constant")
    one = rs.ModelSpec.read("paper").replace(name="paper-time", clusters=1, concentration=0.5)
    assert one == rs.ModelSpec.read("paper-time")


def test_the_frozen_file_of_format_1():
    spec = rs.ModelSpec.read(FROZEN)
    assert stated(spec) == {
        "name": "Long-lived, 5 clusters",
        "clusters": 5,
        "concentration": "Gamma(2, 4)",
        "augmentation": 600,
        "inclusion": "scale",
        "recording": "Beta(2, 5)",
        "group_share": "Logistic(0, 1)",
        "detection": {
            "logit_mean": "Normal(-1, 1)",
            "cluster_sd": "Exponential(1)",
            "year_sd": rs.ModelSpec.read("clustered").detection.year_sd,
            "effect": "Normal(0, 0.5)",
        },
        "survival": {
            "mean": "Uniform(0.8, 1)",
            "year_sd": 0.25,
            "cluster_sd": rs.ModelSpec.read("clustered").survival.cluster_sd,
            "cluster_year_sd": rs.ModelSpec.read("clustered").survival.cluster_year_sd,
        },
        "entry": stated(rs.ModelSpec.read("clustered").entry) | {"walk_sd": "LogNormal(-1.5, 0.5)"},
    }


def test_the_frozen_file_of_format_2():
    spec = rs.ModelSpec.read(FROZEN_2)
    assert (spec.format, spec.name, spec.clusters, spec.c_hat) == (2, "Robust, with ages", 2, 1.5)
    assert (spec.detection.floor, spec.detection.weighted_years) == (0.05, None)
    assert (spec.survival.age, spec.away.back) == ((0, 1, 4), "random")
    new = "survival_age", "survival_sex", "surveys", "visitors", "away_leave", "away_back"
    assert {name: prior for name, prior in priors_of(spec).items() if name.startswith(new)} == {
        "survival_age_effect": Prior("Normal", (-0.5, 1)),
        "survival_sex_effect": Prior("Normal", (0, 0.5)),
        "surveys_sd": Prior("Exponential", (2,)),
        "visitors_ratio": Prior("HalfNormal", (0.5,)),
        "visitors_detection": Prior("Fixed", (0.3,)),
        "away_leave": Prior("Beta", (2, 8)),
    }


def test_the_frozen_file_of_format_3():
    spec = rs.ModelSpec.read(FROZEN_2.with_name("model-format-3.toml"))
    assert (spec.format, spec.detection.terms) == (3, "size + (1|school:year)")
    assert (spec.survival.terms, spec.away.terms) == ("sex + since(injured)", "trend")
    new = "detection_random", "detection_site", "visitors_stay", "learning", "sites", "away_effect"
    assert {name: prior for name, prior in priors_of(spec).items() if name.startswith(new)} == {
        "detection_random_sd": Prior("HalfNormal", (0.7,)),
        "detection_site_year_sd": Prior("Fixed", (0.2,)),
        "visitors_stay": Prior("Beta", (2, 2)),
        "learning": Prior("Beta", (1, 3)),
        "away_effect": Prior("Normal", (0, 0.1)),
        "sites_move": Prior("Normal", (-2, 1)),
        "sites_share": Prior("Normal", (0, 1)),
        "sites_start_sd": Prior("HalfNormal", (0.5,)),
    }


def test_a_file_with_a_base_states_only_the_change(read):
    spec = read('base = "time"\n[survival]\nyear_sd = 0.1\ncluster_sd = "none"')
    assert spec == rs.ModelSpec.read("time").replace(name="mine", survival={"year_sd": 0.1})


def test_replace_leaves_the_original_and_marks_the_name():
    spec = rs.ModelSpec.read("paper")
    changed = spec.replace(augmentation="none").replace(clusters=3)
    assert (changed.name, changed.augmentation, changed.clusters) == ("paper (changed)", None, 3)
    assert (spec.name, spec.augmentation, spec.clusters) == ("paper", 50, 10)
    with pytest.raises(rs.InputError, match="Did you mean 'augmentation'"):
        spec.replace(augmentaton=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cluster = 3", "unknown key 'cluster'. Did you mean 'clusters'"),
        ("[survival]\nyearsd = 1", "'survival.yearsd'. Did you mean 'year_sd'"),
        ('[survival]\nyearsd = "none"', "'survival.yearsd'. Did you mean 'year_sd'"),
        ("clusters = 0", "'clusters' is 0"),
        ("clusters = true", "'clusters' is True: this is not a switch"),
        ("[survival]\nyear_sd = true", "'survival.year_sd' is True: this is not a switch"),
        ('concentration = "none"', "'concentration' is 'none': this cannot be taken out"),
        ('inclusion = "none"', "'inclusion' is 'none': this cannot be taken out"),
        ('inclusion = "all"', "needs entry.mean"),
        ('[survival]\nyear_sd = "Normal(0, 1)"', "'survival.year_sd' is .* above 0"),
        ("[survival]\nyear_sd = -1", "'survival.year_sd' is -1.* above 0"),
        ("[survival]\nyear_sd = nan", "'survival.year_sd.* finite"),
        ('[survival]\nmean = "Uniform(0, 2)"', "'survival.mean' is .* between 0 and 1"),
        ('[survival]\nmean = "Uniform(0.9, 0.5)"', "lower must be below upper"),
        ('[survival]\nmean = "Beta(0, 1)"', "alpha must be above 0"),
        ('[survival]\nmean = "Beta(1)"', r"write it as Beta\(alpha, beta\)"),
        ('[survival]\nlogit_mean = "Normal(inf, 1)"', "mu must be finite"),
        ('[survival]\nlogit_mean = "dnorm(0, 1)"', "write a number or one of Normal"),
        ("[survival]\nmean = 0.9\nlogit_mean = 2", "'survival': give exactly one of"),
        ('[survival]\nlogit_mean = "none"', "'survival': give exactly one of"),
        ("[entry]\nmean = 0.1", "'entry': give either first"),
        ("format = 4", "format 4.*Upgrade"),
        ('format = "1"', "'format' is '1'. Write a whole number"),
        ("clusters = = 2", "not valid TOML.*line 2"),
    ],
)
def test_faults_name_the_file_and_themselves(read, text, message):
    with pytest.raises(rs.InputError, match=f"(?s)mine.toml.*{message}"):
        read(f'base = "clustered"\n{text}')


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("c_hat", "0.5", 'from 1 to 100, "auto" or "none"'),
        ("c_hat", '"yes"', 'from 1 to 100, "auto" or "none"'),
        ("c_hat", "nan", "from 1 to 100"),
        ("c_hat", "true", "not a switch"),
        ("visitors", '"auto"', r'under \[visitors\], or "none"'),
        ("visitors", "false", r'under \[visitors\], or "none"'),
        ("away", '"random"', r'under \[away\], or "none"'),
        ("surveys", "3", r'under \[surveys\], or "none"'),
        ("detection.floor", "1", 'below 1, "auto" or "none"'),
        ("detection.floor", '"Beta(1, 9)"', 'below 1, "auto" or "none"'),
        ("detection.weighted_years", '"yes"', "true or false"),
        ("survival.age", "5", r'\[0, 1, 5\], or "siler"'),
        ("survival.age", '"Siler"', r'\[0, 1, 5\], or "siler"'),
        ("survival.age", "[0]", "rising from 0"),
        ("survival.age", "[1, 5]", "rising from 0"),
        ("survival.age", "[0, 5, 5]", "rising from 0"),
        ("survival.age", "[0, 1.5]", "rising from 0"),
        ("survival.age", "[0, true]", "rising from 0"),
        ("survival.least_age", "0", "greater than or equal to 1"),
        ("survival.sex_effect", '"yes"', "write a number or one of Normal"),
        ("away.back", "0", 'between 0 and 1, a prior .* or "random"'),
        ("away.back", '"Markovian"', 'between 0 and 1, a prior .* or "random"'),
        ("away.leave", '"Normal(0, 1)"', "between 0 and 1"),
        ("away.leave", '"none"', "Give it a value"),
        ("visitors.ratio", "-1", "above 0"),
        ("visitors.ratio", "[1, 2]", "a finite number, or a prior"),
        ("visitors.detection", "2", "between 0 and 1"),
        ("surveys.sd", '"Normal(0, 1)"', "above 0"),
        ("surveys.conventions", '"MARK"', "should be 'mark'"),
    ],
)
def test_a_bad_value_gets_one_line_with_its_key_and_a_remedy(read, key, value, remedy):
    with pytest.raises(rs.InputError, match=f"mine.toml: '{key}' is .*{remedy}") as caught:
        read(f'base = "field"\n{key} = {value}')
    assert str(caught.value).count(f"'{key}") == 1
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("visitors.rate = 1", "unknown key 'visitors.rate'. Did you mean 'ratio'"),
        ("detection.logit_mean = 0", 'a floor needs mean or cluster_mean.*floor = "none"'),
        ("survival.least_age = 5", 'least_age belongs to a curve. Add age = "siler"'),
        ("survival.growth = 0", 'growth belongs to a curve. Add age = "siler"'),
        ('surveys.conventions = "mark"', 'needs visitors = "none"'),
        ("tie_ends = true\n[surveys]", 'Start from base = "robust"'),
    ],
)
def test_terms_that_do_not_go_together_are_refused(read, text, message):
    with pytest.raises(rs.InputError, match=message):
        read(f'base = "field"\n{text}')


@pytest.mark.parametrize(
    ("base", "text", "gone"),
    [
        (
            "field",
            'visitors = "none"',
            {"visitors_ratio", "visitors_year_sd", "visitors_detection", "visitors_stay"},
        ),
        ("field", "visitors.stay = 0", {"visitors_stay"}),
        ("field", 'visitors.year_sd = "none"', {"visitors_year_sd"}),
        ("field", 'away = "none"', {"away_leave", "away_back"}),
        ("robust", 'away.back = "random"', {"away_back"}),
        ("robust", 'surveys.sd = "none"', {"surveys_sd"}),
        ("robust", 'surveys = "none"', {"surveys_sd"}),
        ("ages", 'survival.age = "none"', {"survival_age_effect"}),
        ("field", 'c_hat = "none"\ndetection = {floor = "none", weighted_years = false}', set()),
    ],
)
def test_each_term_can_be_taken_out_and_stays_out(read, base, text, gone, tmp_path):
    spec, whole = read(f'base = "{base}"\n{text}'), rs.ModelSpec.read(base)
    assert priors_of(spec) == {n: p for n, p in priors_of(whole).items() if n not in gone}
    assert gone <= set(priors_of(whole))
    assert spec != whole.replace(name="mine")
    spec.save(tmp_path / "copy.toml")
    assert rs.ModelSpec.read(tmp_path / "copy.toml") == spec


@pytest.mark.parametrize(
    "key",
    [
        "visitors.ratio",
        "visitors.year_sd",
        "visitors.detection",
        "away.leave",
        "away.back",
        "surveys.sd",
        "survival.age_effect",
        "survival.sex_effect",
    ],
)
def test_each_term_takes_a_prior_or_a_value(read, key):
    for value, prior in (('"Beta(2, 7)"', Prior("Beta", (2, 7))), (0.25, Prior("Fixed", (0.25,)))):
        spec = read(f'base = "robust"\nsurvival.age = [0, 2]\n{key} = {value}')
        assert priors_of(spec)[key.replace(".", "_")] == prior


def test_a_file_of_format_1_without_a_base_gains_no_new_term(read):
    spec = read("clusters = 2\ndetection.mean = 0.5\nsurvival.mean = 0.9\nentry.first = 0")
    assert (spec.format, spec.visitors, spec.away, spec.c_hat) == (1, None, None, None)
    assert stated(spec.detection) == {"mean": 0.5}
    assert spec.replace(away={}).format == 2  # so that an older release says to upgrade


def test_unknown_models_list_the_presets(read):
    for attempt in (
        lambda: read('base = "clusters"'),
        lambda: rs.ModelSpec.read("Clustered"),
        lambda: rs.ModelSpec.read({"clusters": 3}),
    ):
        with pytest.raises(
            rs.InputError,
            match="field, robust, robust-constant, ages, clustered, time, constant, paper, "
            "paper-time",
        ):
            attempt()


@pytest.mark.parametrize(
    ("written", "mean", "sd"),
    [
        ("Normal(2, 1.5)", 2, 1.5),
        ("Logistic(1, 2)", 1, 3.6276),
        ("HalfNormal(2)", 1.5958, 1.2056),
        ("Exponential(4)", 0.25, 0.25),
        ("Gamma(4, 2)", 2, 1),
        ("LogNormal(1, 0.25)", 2.8046, 0.7122),
        ("Beta(2, 6)", 0.25, 0.14434),
        (" Uniform( 1 ,4 ) ", 2.5, 0.86603),
        (0.3, 0.3, 0),
    ],
)
def test_quantiles_use_the_arguments_as_pymc_does(written, mean, sd):
    values = Prior.parse(written).quantiles((np.arange(10**4) + 0.5) / 10**4)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), abs=5e-3)
