"""A learned trend beside the forests: its accuracy on real sets, and its speed.

    python benchmarks/learned.py few FOLDER [SET ...]      500 rows fitted; also coverage, and what validation tells
    python benchmarks/learned.py all FOLDER [SET ...]      all rows of the sets that have over 1,000
    python benchmarks/learned.py noise FOLDER [SET ...]    500 rows, with thirty covariates of pure noise added
    python benchmarks/learned.py map [CELLS [SAMPLES]]     30 rasters of CELLS x CELLS, to files with errors
    python benchmarks/learned.py growth [SAMPLES]          the fit's time for these, and for ten times as many

FOLDER has a CSV for each set: x, y, z and the covariates. Each is split twice at random and once by square blocks.
If PEER_SCORES names a file, the peers' scores are kept in it between runs.
"""

import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from joblib import Parallel, delayed
from measure import CRS, ORIGIN, SIDE, command, samples, seconds, write_samples
from scipy.ndimage import zoom
from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor, RandomForestRegressor

import geokrige

SPLITS, FEW, MOST_TESTED, RASTERS = ("random 1", "random 2", "blocks"), 500, 1000, 30
PEERS = ("forest + kriging", "extra-trees", "boosting")


def split(table, name, most):
    """Hold out about three tenths of the rows, singly or in blocks of a 6 x 6 grid, and fit at ``most`` of the rest."""
    random, xy = np.random.default_rng(SPLITS.index(name)), table[["x", "y"]].to_numpy()
    if name == "blocks":
        block = np.unique((xy - xy.min(axis=0)) // (np.ptp(xy, axis=0).max() / 5.999), axis=0, return_inverse=True)[1]
        order = random.permutation(block.max() + 1)
        shares = np.cumsum(np.bincount(block.ravel())[order]) / len(table)
        held = np.isin(block.ravel(), order[: 1 + np.argmin(np.abs(shares - 0.3))])
    else:
        held = random.permutation(len(table)) < 0.3 * len(table)
    fitted, tested = (table.iloc[random.permutation(np.flatnonzero(rows))] for rows in (~held, held))
    return fitted[:most], tested[: MOST_TESTED if most else None]


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def forest(**settings):
    """Return a random forest with the usual settings for regression: a third of the features, and leaves of few."""
    return RandomForestRegressor(max_features=1 / 3, min_samples_leaf=2, random_state=0, **settings)


def peers(key, fitted, tested):
    """Return the RMSE of each peer. All have x and y among their features."""
    path = Path(os.environ["PEER_SCORES"]) if "PEER_SCORES" in os.environ else None
    kept = json.loads(path.read_text()) if path and path.exists() else {}
    if key not in kept:
        known, new = np.split(
            pd.get_dummies(pd.concat([fitted, tested]).drop(columns="z")).to_numpy(float), [len(fitted)]
        )
        trees = forest(n_estimators=200, oob_score=True).fit(known, fitted["z"])
        left = fitted[["x", "y"]].assign(z=fitted["z"] - trees.oob_prediction_)
        residuals = geokrige.fit(left, "z", crs="local", variogram="exponential")
        others = (
            ExtraTreesRegressor(200, max_features=0.5, min_samples_leaf=2, random_state=0),
            HistGradientBoostingRegressor(learning_rate=0.03, max_iter=200, max_depth=5, min_samples_leaf=10),
        )
        found = [trees.predict(new) + residuals.predict(tested[["x", "y"]])["prediction"].to_numpy()]
        found += [each.fit(known, fitted["z"]).predict(new) for each in others]
        kept[key] = [rmse(each - tested["z"]) for each in found]
        if path:
            path.write_text(json.dumps(kept))
    return dict(zip(PEERS, kept[key], strict=True))


def learned(fitted, tested):
    """Return the model, its RMSE, and the share of its 95% intervals that hold the truth."""
    model = geokrige.fit(fitted, "z", crs="local", learn_from=list(fitted.columns.drop(["x", "y", "z"])))
    found = model.predict(tested)
    return model, rmse(found["prediction"] - tested["z"]), tested["z"].between(found["lower"], found["upper"]).mean()


def cases(folder, names, most):
    for path in sorted(Path(folder).glob("*.csv")):
        table = pd.read_csv(path)
        if (not names or path.stem in names) and (most or len(table) > 2 * FEW):
            yield from ((path.stem, name, *split(table, name, most)) for name in SPLITS)


def show(rows):
    """Print geometric means over each set's splits, over each kind of split, and over all."""
    logs = np.log(pd.DataFrame(rows).set_index(["set", "split"]))
    table = np.exp(pd.concat([*(logs.groupby(by).mean() for by in ("set", "split")), logs.mean().to_frame("all").T]))
    print(table.round(3).to_string())


def accuracy(folder, names, most):
    """Score against the forest with kriged residuals. Validation is that for the split: singly, or by blocks."""
    rows = []
    for name, how, fitted, tested in cases(folder, names, most):
        theirs, (model, ours, cover) = peers(f"{name}, {how}, {most}", fitted, tested), learned(fitted, tested)
        ratios = {"learned": ours / theirs[PEERS[0]], **{p: theirs[p] / theirs[PEERS[0]] for p in PEERS[1:]}}
        rows.append({"set": name, "split": how.split()[0], **ratios, "coverage": cover})
        if most:
            size = np.ptp(pd.concat([fitted, tested])[["x", "y"]].to_numpy(), axis=0).max() / 6
            told = model.validate(**({"spatial_blocks": size} if how == "blocks" else {})).rmse
            rows[-1]["told / true"] = told / ours
    show(rows)


def noise(folder, names):
    rows = []
    for name, how, *both in cases(folder, names, FEW):
        random = np.random.default_rng(0)
        noisy = [each.assign(**{f"noise{i}": random.normal(size=len(each)) for i in range(30)}) for each in both]
        rows.append({"set": name, "split": how.split()[0], "with / without": learned(*noisy)[1] / learned(*both)[1]})
    show(rows)


def made_up(folder, cells, count):
    """Write rasters that are smooth with some grain, and samples of a value that follows four of them."""
    xy, z = samples(count)
    random, (column, row), found = np.random.default_rng(1), (xy / SIDE * cells).astype(int).T, []
    grid = rasterio.Affine(SIDE / cells, 0, ORIGIN[0], 0, -SIDE / cells, ORIGIN[1] + SIDE)
    (folder / "covariates").mkdir()
    for i in range(RASTERS):
        values = zoom(random.standard_normal((10 + 3 * i,) * 2), cells / (10 + 3 * i), order=1)
        values += 0.1 * random.standard_normal(values.shape)
        profile = {"width": cells, "height": cells, "count": 1, "dtype": "float32", "crs": CRS, "transform": grid}
        with rasterio.open(folder / "covariates" / f"c{i:02}.tif", "w", tiled=True, **profile) as raster:
            raster.write(values.astype("float32"), 1)
        found.append(values[cells - 1 - row, column])
    z = z + found[3] + 2 * np.tanh(2 * found[10]) + 2 * found[15] * found[20]
    return write_samples(folder / "samples.gpkg", xy, z), np.column_stack([xy, *found]), z


def forest_map(folder, features, z):
    """Fit the forest, and predict every cell with the spread of the trees. Nothing is written. Return its residuals."""
    trees = forest(n_estimators=200, oob_score=True, n_jobs=-1).fit(features, z)
    rasters = [rasterio.open(path) for path in sorted((folder / "covariates").iterdir())]
    cells = rasters[0].width
    with Parallel(-1, prefer="threads") as parallel:
        for top in range(0, cells, 50):
            window = (top, min(top + 50, cells)), (0, cells)
            row, column = (np.mgrid[slice(*window[0]), :cells].reshape(2, -1) + 0.5) * SIDE / cells
            new = np.column_stack([column, SIDE - row, *(each.read(1, window=window).ravel() for each in rasters)])
            new = new.astype("float32")
            each = np.array(parallel(delayed(tree.predict)(new, check_input=False) for tree in trees.estimators_))
            each.mean(axis=0), each.std(axis=0)
    return pd.DataFrame({"x": features[:, 0], "y": features[:, 1], "z": z - trees.oob_prediction_})


def timed_map(cells=2000, count=2000):
    with tempfile.TemporaryDirectory() as name:
        source, features, z = made_up(folder := Path(name), cells, count)
        words = ("--learn-from", folder / "covariates", "--like", folder / "covariates" / "c00.tif", "--mask", "none")
        words += ("--outputs", "prediction,std_error,model", "--overwrite", "--out", folder / "map")
        command("map", source, "--value", "z", *words[:2], "--cell-size", SIDE / 200, *words[-5:])  # compiles the loops
        ours = command("map", source, "--value", "z", *words)
        size = (folder / "map" / "model.json").stat().st_size / 1e6
        print(f"geokrige: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB; model.json has {size:.1f} MB")
        start, left = time.perf_counter(), forest_map(folder, features, z)
        alone, grid = time.perf_counter() - start, {"bounds": (0, 0, SIDE, SIDE), "cell_size": SIDE / cells}
        kriging = seconds(lambda: geokrige.fit(left, "z", crs="local").predict_grid(**grid, mask="none"))
        print(f"forest: {alone:.1f} s; with its residuals kriged, {alone + kriging:.1f} s")


def growth(count=2000):
    for each in (count, count, 10 * count):  # the first only loads the libraries and loops
        with tempfile.TemporaryDirectory() as name:
            source, start = made_up(folder := Path(name), 300, each)[0], time.perf_counter()
            model = geokrige.fit(source, "z", learn_from=folder / "covariates")
            took, size = time.perf_counter() - start, model.save(folder / "model.json").stat().st_size / 1e6
            print(f"{each:,} samples: {took:.1f} s; model.json has {size:.1f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    part, *given = sys.argv[1:]
    if part in ("map", "growth"):
        (timed_map if part == "map" else growth)(*map(int, given))
    elif part == "noise":
        noise(given[0], given[1:])
    else:
        accuracy(given[0], given[1:], {"few": FEW, "all": None}[part])
