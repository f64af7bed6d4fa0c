"""Accuracy with defaults beside the peers, on hold-out splits of real data.

    python benchmarks/accuracy.py TRIAL_DATA errors [SEED]
    python benchmarks/accuracy.py TRIAL_DATA distributions [PEER ...]
    python benchmarks/accuracy.py TRIAL_DATA lines

benchmarks/README.md names the files that TRIAL_DATA holds, and their sources.
"""

import sys
import warnings
from pathlib import Path

import calibration
import geopandas as gpd
import numpy as np
import pandas as pd
from peers import PEERS

import geokrige

DATA = Path(__file__).resolve().parents[1] / "data"
HELD_OUT = 0.3


def projected(table, crs):
    points = gpd.GeoSeries.from_xy(table["lon"], table["lat"], crs=4326).to_crs(crs)
    return table.assign(x=points.x, y=points.y)


def cases(trial):
    """Yield a name, a table with x, y and z, and the columns of the trend."""
    soil = gpd.read_file(DATA / "meuse/samples.shp")
    soil = pd.DataFrame(soil).assign(x=soil.geometry.x, y=soil.geometry.y, river=np.sqrt(soil["dist"]))
    for metal, drift in (("zinc", []), ("lead", ["river"]), ("copper", []), ("cadmium", ["river"])):
        yield f"Meuse log {metal}", soil.assign(z=np.log(soil[metal])), drift
    months = projected(pd.read_csv(DATA / "colorado/months.csv"), 32613)
    for month, value, drift in (
        (1, "tmin", ["elev"]),
        (3, "precip", []),
        (4, "tmax", []),
        (7, "tmax", ["elev"]),
        (8, "precip", ["elev"]),
        (10, "tmin", []),
    ):
        table = months[months["month"] == month]
        yield f"Colorado {value}, month {month}", table.assign(z=table[value]), drift
    heads = pd.read_csv(trial / "wolfcamp/wolfcamp.csv").eval("z = head").eval("east = x").eval("north = y")
    stations = projected(pd.read_csv(trial / "germany_temp/stations.csv"), 25832).eval("z = temp")
    for drift in ([], ["east", "north"]):
        yield "Wolfcamp head", heads, drift
    for drift in ([], ["elev"]):
        yield "German temperature", stations, drift


def ours(train, test, drift):
    model = geokrige.fit(train, "z", x="x", y="y", crs="local", covariates=drift)
    result = model.predict(test)
    return np.array([result["prediction"], result["std_error"] ** 2])


def main(trial, seed=10):
    rows = []
    for number, (name, table, drift) in enumerate(cases(trial)):
        table = table[["x", "y", "z", *drift]].dropna().drop_duplicates(["x", "y"]).astype(float)
        held = np.random.default_rng([seed, number]).permutation(len(table)) < HELD_OUT * len(table)
        train, test = table[~held], table[held]
        # Peers get coordinates near the origin and of a modest size, which their optimisers prefer.
        centre, size = train[["x", "y"]].mean().to_numpy(), np.ptp(train["x"]) / 100
        xy, targets = ((part[["x", "y"]].to_numpy() - centre) / size for part in (train, test))
        arrays = (xy, train["z"].to_numpy(), train[drift].to_numpy(), targets, test[drift].to_numpy())
        results = {"geokrige": ours(train, test, drift)} | {peer: run(*arrays) for peer, run in PEERS.items()}
        row = {"split": name + (f" on {', '.join(drift)}" if drift else "")}
        for package, (mean, variance) in results.items():
            errors = mean - test["z"].to_numpy()
            row[package] = np.sqrt(np.mean(errors**2))
            if np.isfinite(row[package]):
                row[f"coverage {package}"] = np.mean(errors**2 <= 1.959964**2 * variance)
        rows.append(row | {"best peer": np.nanmin([row[peer] for peer in PEERS])})
    table = pd.DataFrame(rows).set_index("split")
    packages = ["geokrige", *PEERS]
    ratios = table[packages].div(table["best peer"], axis=0)
    print(f"| split | {' | '.join(packages)} | ours over the best peer |\n|{'---|' * 7}")
    for split, row in table.iterrows():
        print(f"| {split} | {' | '.join(f'{row[p]:.4g}' for p in packages)} | {ratios.loc[split, 'geokrige']:.3f} |")
    summaries = {
        "geometric mean over the best peer": [f"{np.exp(np.log(ratios[p]).mean()):.3f}" for p in packages],
        "worst over the best peer": [f"{ratios[p].max():.3f}" for p in packages],
        "mean coverage of 95% intervals": [f"{table[f'coverage {p}'].mean():.1%}" for p in packages],
    }
    for name, cells in summaries.items():
        print(f"| **{name}** | {' | '.join(cells)} | |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, part, *rest = Path(sys.argv[1]), *sys.argv[2:]
    if part == "errors":
        main(folder, *map(int, rest))
    elif part == "distributions":
        calibration.main(folder, range(100, 108), {peer: PEERS[peer] for peer in rest})
    else:
        calibration.lines(folder)
