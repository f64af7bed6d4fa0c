"""What each time's own radar field adds to 60 rain gauges, scored at the other gauges.

python benchmarks/nightly_radar.py TRIAL_DATA [SPLITS]

Each split draws the 60 at random, from the seeds 0, 1 and so on, and fits the default model with a time.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geokrige

FITTED = 60


def errors(folder, seed):
    """Return the hold-out RMSE of each model, over the readings that all of them predict."""
    table = pd.read_csv(folder / "gauges.csv")
    chosen = table["station"].isin(np.random.default_rng(seed).choice(table["station"].unique(), FITTED, replace=False))
    radar = f"raster('{folder / 'radar.nc'}', crs='EPSG:4326'"  # the file names no CRS
    cases = {"no radar": None, "first step": {"radar": f"{radar}, band=1)"}, "own step": {"radar": f"{radar})"}}
    found = {}
    for case, covariates in cases.items():
        model = geokrige.fit(table[chosen], "rain", crs=4326, time="time", covariates=covariates)
        found[case] = model.predict(table[~chosen])["prediction"].to_numpy() - table["rain"][~chosen].to_numpy()
    return np.sqrt((pd.DataFrame(found).dropna() ** 2).mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, splits = Path(sys.argv[1]) / "openrainer_radar", int(sys.argv[2]) if len(sys.argv) > 2 else 5
    scores = pd.DataFrame([errors(folder, seed) for seed in range(splits)])
    scores.loc["mean"] = scores.mean()
    print(scores.assign(**{"lower by, %": 100 * (1 - scores["own step"] / scores["no radar"])}).round(3).to_string())
