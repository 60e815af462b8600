"""The parts of the benchmark that need the library: ``python -m benchmarks.jobs JOB ARGUMENT...``.

Each runs in a process of its own, and prints JSON.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path

import resight
from benchmarks.studies import STUDIES
from resight._core.files import to_json
from resight.inference._compile.nuts import available_cores

PILOT_DRAWS = (4, 40)
TUNING_SHARE = 0.25


def session(seed: str) -> dict:
    """Fit the example twice, with different seeds."""
    histories, seconds = resight.example().histories, []
    for k in range(2):
        started = time.perf_counter()
        fit = resight.fit(histories, seed=int(seed) + k, progress=False)
        seconds.append(time.perf_counter() - started)
    return {"seconds": seconds, "converged": fit.diagnose().converged}


def simulate(name: str, folder: str) -> dict:
    resight.simulate(seed=1, **STUDIES[name]).save(folder)
    return {}


def jags(seed: str, budget: str, out: str) -> dict:
    """Run JAGS on the example for about ``budget`` seconds, a chain to a core.

    Two short pilot runs, which are not counted, give the cost of starting and of an iteration.
    """
    from validation.jags_runner import run_jags

    cores = available_cores()
    sample = partial(
        run_jags, resight.example().histories, seed=int(seed), chains=max(cores, 2), cores=cores
    )
    short, long = (sample(tune=4, draws=draws).seconds for draws in PILOT_DRAWS)
    each = max(long - short, 0.1 * long) / (PILOT_DRAWS[1] - PILOT_DRAWS[0])
    starting = short - each * (4 + PILOT_DRAWS[0])
    iterations = max(int((float(budget) - starting) / each), PILOT_DRAWS[1])
    tune = int(TUNING_SHARE * iterations)
    run = sample(tune=tune, draws=iterations - tune)
    run.posterior.to_netcdf(out, group="posterior")
    return {
        "tune": tune,
        "sampling_seconds": (run.seconds - starting) * (1 - tune / iterations),
        "cost": {
            "seconds": run.seconds,
            "cpu_seconds": run.cpu_seconds,
            "gigabytes": run.peak_bytes / 1e9,
        },
    }


def stan_data(file: str, folder: str) -> dict:
    """Give Stan's programs the histories of a fit, and what that fit chose from the data."""
    import numpy as np

    fit = resight.load(file)
    histories, stay = fit.histories, getattr(fit.model.visitors, "stay", None)
    y, animals = np.unique(histories.detections, axis=0, return_counts=True)
    last = np.bincount(histories.last, minlength=histories.occasions)
    data = {"T": histories.occasions, "U": len(y), "y": y.astype(int), "animals": animals}
    data |= {"M": json.loads(fit.idata.attrs["resight"])["augmentation"]}
    data |= {
        "c_hat": fit.summary()["c_hat"],
        "stays": int(getattr(stay, "family", "Fixed") != "Fixed"),
    }
    data |= {"seen": histories.seen, "first": histories.new, "first_count": histories.new}
    Path(folder, "data.json").write_text(to_json(data | {"last": last, "last_count": last}))
    return {}


def gather_stan(folder: str) -> dict:
    """Put the yearly abundance of Stan's chains in one file, as `score` takes it."""
    import pandas as pd
    import xarray as xr

    files = sorted(Path(folder).glob("chain-*.csv"))
    chains = [pd.read_csv(file, comment="#").filter(like="abundance.").values for file in files]
    posterior = xr.Dataset({"abundance": (("chain", "draw", "occasion"), chains)})
    posterior.to_netcdf(Path(folder, "stan.nc"), group="posterior")
    return {}


def score(*files: str, years: slice = slice(None)) -> list[dict]:
    """Diagnose the yearly abundance in each file, by the same rule whoever made it."""
    import arviz as az
    import xarray as xr

    scores = []
    for file in files:
        with xr.open_datatree(file) as tree:
            draws, recorded = tree["posterior"]["abundance"].load(), tree.attrs.get("resight")
        draws = draws.sel(group="all") if "group" in draws.dims else draws
        draws = draws.isel(occasion=years).astype(float)
        alone = [az.ess(draws.isel(chain=[k])) for k in range(draws.sizes["chain"])]
        moments = {"mean": draws.mean(("chain", "draw")), "sd": draws.std(("chain", "draw"))}
        scores.append(
            {
                "chains": draws.sizes["chain"],
                "draws": draws.sizes["draw"],
                "rhat": float(az.rhat(draws).max(skipna=False)),
                "ess": float(az.ess(draws).min(skipna=False)),
                "ess_within": float(sum(alone).min(skipna=False)),
                "moments": [
                    pair
                    for name, values in moments.items()
                    for pair in zip(values.values, az.mcse(draws, method=name).values, strict=True)
                ],
                "settings": recorded and _settings(json.loads(recorded)),
            }
        )
    return scores


def _settings(recorded: dict) -> dict:
    """What a peer must copy from a fit of ours."""
    names = ("chains", "tune", "draws", "target_accept")
    return {"augmentation": recorded["augmentation"]} | {k: recorded["sampler"][k] for k in names}


JOBS = {
    "session": session,
    "simulate": simulate,
    "jags": jags,
    "stan-data": stan_data,
    "gather-stan": gather_stan,
    "score": score,
    "score-inner": partial(score, years=slice(1, -1)),  # the paper reports neither end
}

if __name__ == "__main__":
    print(to_json(JOBS[sys.argv[1]](*sys.argv[2:])))
