"""Other people's data, under RESIGHT_DATA, against the figures that they or MARK give."""

import argparse
import os
import sys
import warnings
from pathlib import Path

import pandas as pd

import resight
from validation.marks import Marks

FOLDER = Path(os.environ.get("RESIGHT_DATA", ""))
WHALES_2023 = 376
WHALES_BY_AGE = "0.984 at 0, 0.958 and 0.962 from 1 to 4, and 0.972 from 5"
MARK_DIPPERS = {"survival": 0.560243, "detection": 0.90258}
OPENCR_DIPPERS = {2: 68.1, 3: 86.2, 4: 88.4, 5: 97.6, 6: 107.6}
R2UCARE_FEMALES = {"3.SR": (4.985, 5), "3.SM": (2.041, 3), "2.CT": (3.25, 4), "2.CL": (0, 0)}
MARK_ROBUST = {"gamma_double_prime": 0.1335610, "gamma_prime": 0.1246823}
MARK_PRESENT = (1057.37, 810.06, 685.97, 507.29, 343.84)
USELESS_LOOP = "112.5, 107.4, 192.6, 193.5 and 159.6 without differences between animals"
RABBITS = 135
VGAM_MICE = 39.85


class Judge(Marks):
    def __init__(self, cores: int | None) -> None:
        super().__init__()
        self.cores = cores

    def fit(self, histories, model="field", seed=1, **terms):
        fit = resight.fit(
            histories, model=model, seed=seed, cores=self.cores, progress=False, **terms
        )
        codes = ", ".join(c.code for c in fit.concerns if c.severity != "note")
        print(f"\n{histories}, {fit.model.name} {terms or ''}: {fit.verdict} {codes}")
        self.judge("converged", int(fit.diagnose().converged), least=1, style="d")
        return fit

    def near(self, what, value, target, tolerance, style=".3f"):
        self.judge(what, value, least=target - tolerance, most=target + tolerance, style=style)

    def inside(self, what, value, row):
        what = f"{what} in our 95% interval about {row['median']:.4g}"
        self.judge(what, value, least=row["lower95"], most=row["upper95"], style=".4g")


def _show(table):
    print(table.filter(regex="occasion|age|term|median|95").to_string(index=False))


def _whales(judge, model, **terms):
    fit = judge.fit(resight.read(FOLDER / "narw/whales_2024.csv"), model, **terms)
    row = fit.abundance("all").set_index("occasion").loc[2023]
    what = f"whales in 2023 ({row['lower95']:.0f} to {row['upper95']:.0f})"
    judge.near(what, row["median"], WHALES_2023, 0.02 * WHALES_2023, ".0f")
    return fit


def whales(judge):
    _whales(judge, "field")


def whales_clustered(judge):
    _whales(judge, "clustered")


def whales_by_age(judge):
    fit = _whales(judge, "ages")
    print(f"Survival by age; a Cormack-Jolly-Seber model gives {WHALES_BY_AGE}")
    _show(fit.survival_by_age())


def whales_by_sex(judge):
    _show(_whales(judge, "ages", survival="sex").parameters().query("term == 'sex[M]'"))


def dippers(judge):
    histories = resight.read(FOLDER / "dipper/dipper.csv")
    no_stays = resight.ModelSpec.read("field").replace(visitors={"stay": 0})
    without, usual = (judge.fit(histories, model).summary() for model in (no_stays, "field"))
    kept = without["survival"]["median"]
    judge.near("survival, beside that without stays", usual["survival"]["median"], kept, 0.02)
    judge.inside("MARK's survival", MARK_DIPPERS["survival"], usual["survival"])


def dippers_as_others(judge):
    histories = resight.read(FOLDER / "dipper/dipper.csv")
    summary = judge.fit(histories, "constant").summary()
    for name, tolerance in (("survival", 0.02), ("detection", 0.03)):
        judge.near(name, summary[name]["median"], MARK_DIPPERS[name], tolerance)

    spec = resight.ModelSpec.read("time").replace(detection={"year_sd": "none"})
    table = judge.fit(histories, spec).abundance("all")
    for occasion, published in OPENCR_DIPPERS.items():
        judge.inside(f"openCR's N({occasion})", published, table.iloc[occasion - 1])

    tests = histories.select(group="Female").goodness_of_fit().set_index("test")
    for name, (statistic, df) in R2UCARE_FEMALES.items():
        # R2ucare rounds each occasion's statistic to three decimals before adding them.
        judge.near(f"females, test {name}", tests["statistic"][name], statistic, 0.0025)
        judge.near(f"females, test {name}, df", int(tests["df"][name]), df, 0, "d")


def divergences(judge):
    histories = resight.read(FOLDER / "dipper/dipper.csv")
    counts = [judge.fit(histories, seed=seed).diagnose().divergences for seed in range(11, 21)]
    judge.judge(f"dippers, mean divergences of {counts}", sum(counts) / 10, most=2, style=".1f")


def transient(judge):
    fit = judge.fit(resight.read(FOLDER / "mark-inp/read/transient.inp"))
    judge.near("members' survival", fit.summary()["survival"]["median"], 0.807, 0.02)


def catalogues(judge):
    for file in ("sharkbay-mcentee/BaSTA_data.csv", "finwhale-catrlog/sightings_combined.csv"):
        judge.fit(resight.read(FOLDER / file))


def robust(judge):
    histories = resight.read(FOLDER / "mark-inp/read/robust.inp", pool=[2, 2, 4, 5, 2])
    fit = judge.fit(histories, "robust-constant")
    summary = fit.summary()
    judge.near("survival", summary["survival"]["median"], 0.8308, 0.02)
    for ours, theirs in zip(fit.abundance("present")["median"], MARK_PRESENT, strict=True):
        judge.near("present", ours, theirs, 0.03 * theirs, ".0f")
    for name, value in MARK_ROBUST.items():
        judge.inside(f"MARK's {name}", value, summary["time_away"][name])
    judge.inside("MARK's p", 0.6064240, summary["survey_detection"])


def useless_loop(judge):
    file = FOLDER / "sharkbay-uselessloop/mark_capture_histories.inp"
    histories = resight.read(file, pool=[5, 5, 10, 5, 3])
    judge.fit(histories)
    fit = judge.fit(histories, "robust")
    print(f"Those present; the usual robust design gives {USELESS_LOOP}")
    _show(fit.abundance("present"))
    print({key: fit.summary()[key] for key in ("survival", "time_away", "visitors")})


def rabbits(judge):
    histories = resight.read(FOLDER / "mark-inp/read/edwardsandeberhardt.inp", pool=[18])
    judge.inside(
        "the true number", RABBITS, judge.fit(histories, "robust").abundance("all").iloc[0]
    )


def deermice(judge):
    mice = pd.read_csv(FOLDER / "deermice/deermice.csv")
    nights = mice.filter(regex=r"^y\d")
    histories = resight.Histories.from_array(
        nights.any(axis=1).to_frame(),
        surveys=nights,
        survey_occasions=[0] * nights.shape[1],
        traits={"female": mice["sex"], "young": 1 * (mice["age"] == "y"), "weight": mice["weight"]},
    )
    fit = judge.fit(histories, "robust-constant", detection="female + young + weight")
    _show(fit.parameters().query("parameter == 'detection_effect'"))
    judge.inside("VGAM's N", VGAM_MICE, fit.abundance("all").iloc[0])


PARTS = {
    part.__name__: part
    for part in (
        *(whales, whales_clustered, whales_by_age, whales_by_sex, dippers, dippers_as_others),
        *(divergences, transient, catalogues, robust, useless_loop, rabbits, deermice),
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=PARTS, help="by default, all")
    parser.add_argument("--cores", type=int, help="of each fit; by default all")
    options = parser.parse_args()
    if not (FOLDER / "narw").is_dir():
        print("MISS  RESIGHT_DATA does not name the folder of real data sets")
        return 1
    judge = Judge(options.cores)
    with warnings.catch_warnings(action="ignore"):
        for name in options.parts or PARTS:
            PARTS[name](judge)
            sys.stdout.flush()
    return judge.status


if __name__ == "__main__":
    sys.exit(main())
