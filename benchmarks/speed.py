"""Speed beside the peers, as rows of a Markdown table. Run it on an idle machine.

    python benchmarks/speed.py TRIAL_DATA [CASE ...] [--released CHECKOUT]

benchmarks/README.md names the sources of TRIAL_DATA. With no CASE, all run but `jobs`, `million` and those of
`everyday`, which needs gdal_grid; `quick` also leaves out those with slow peers. Whole commands run beside the version
in CHECKOUT too.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from measure import BOUNDS, CRS, HERE, ORIGIN, SIDE, command, read_cells, samples, seconds, write_samples
from peers import gpboost, run_r
from scipy.spatial.distance import cdist

from geokrige.kriging import Kriging
from geokrige.regression import fit_regression
from geokrige.runtime.parallel import serial_blas
from geokrige.runtime.triangles import routines_for
from geokrige.variogram import Variogram, empirical_variogram

COLORADO = HERE / "data/colorado"
EXPONENTIAL = "nugget(0.1) + exponential(psill=0.9, range=30000)"
R_SETUP = """
coordinates(d) <- ~x + y
model <- vgm(0.9, "Exp", 10000, 0.1)
timed <- function(work) system.time(work)[["elapsed"]]
"""
RASTERS = ("--value", "z", *BOUNDS, "--outputs", "prediction,std_error", "--overwrite")


def row(work, ours, peer="", ratio=None, check="", before=None):
    ratio, before = "" if ratio is None else f"{ratio:,.1f}x", f"{before.seconds:.3g} s" if before else ""
    print(f"| {work} | {ours} | {before} | {peer} | {ratio} | {check} |", flush=True)


def both(given, *words, runs=1, released_runs=1, **environment):
    """Return the costs of a command here and in the released checkout, if any. The files that stay are ours.

    The released version needs a second run only where the first may compile a kernel.
    """
    before = given.released and command(*words, runs=released_runs, checkout=given.released.resolve())
    return command(*words, runs=runs, **environment), before


def warm_up(folder, given):
    """Compile the kernels of a default map, and read the libraries into the disk's cache."""
    source = write_samples(folder / "warm.gpkg", *samples(4500))
    both(given, "map", source, "--value", "z", "--cell-size", 250, "--out", folder, "--overwrite")


def table(xy, z=0):
    return {"x": xy[:, 0], "y": xy[:, 1], "z": z}


def global_search(folder, given):
    from pykrige import OrdinaryKriging

    xy, z = samples(2000)
    source = write_samples(folder / "samples.gpkg", xy, z)
    for family in ("exponential", "spherical"):
        notation = EXPONENTIAL.replace("exponential", family)
        words = ("map", source, "--variogram", notation, "--cell-size", 100, *RASTERS, "--out", folder)
        cost, before = both(given, *words, runs=3)
        cells, mean, error = read_cells(folder, slice(7, None, 25))
        peer = OrdinaryKriging(*xy.T, z, family, {"psill": 0.9, "range": 30_000, "nugget": 0.1})
        fixed = seconds(lambda peer=peer, cells=cells: peer.execute("points", *cells[:10].T), 3)
        each = (seconds(lambda peer=peer, cells=cells: peer.execute("points", *cells.T)) - fixed) / len(cells)
        semivariance = Variogram.parse(notation)
        right = np.vstack([semivariance(cdist(xy, cells)), np.ones(len(cells))])
        left = np.block([[semivariance(cdist(xy, xy)), np.ones((len(z), 1))], [np.ones(len(z)), 0]])
        weights = np.linalg.solve(left, right)
        off = max(np.abs(z @ weights[:-1] - mean).max(), np.abs(np.sqrt((weights * right).sum(0)) - error).max())
        work, check = f"2,000 samples, all used, 1000 x 1000 cells, {family}", f"within {off:.0e} of the dense answer"
        row(
            work,
            f"{cost.seconds:.1f} s",
            f"PyKrige {each * 1e6:.0f} µs a cell",
            each * 1e6 / cost.seconds,
            check,
            before,
        )


def window(folder, given):
    xy, z = samples(100_000)
    source = write_samples(folder / "samples.gpkg", xy, z)
    options = ("--variogram", EXPONENTIAL, "--neighbors", 32, "--local-trend", "--cell-size", 50)
    cost, before = both(given, "map", source, *options, *RASTERS, "--out", folder, runs=3, released_runs=2)
    cells, mean, error = read_cells(folder, slice(7, None, 20))
    peer = run_r(
        R_SETUP
        + """coordinates(cells) <- ~x + y
        fixed <- timed(krige(z ~ 1, d, cells[1:10, ], model, nmax = 32, debug.level = 0))
        all <- timed(k <- krige(z ~ 1, d, cells, model, nmax = 32, debug.level = 0))
        result <- list(each = (all - fixed) / length(cells), mean = k$var1.pred, error = sqrt(k$var1.var))""",
        d=table(xy, z),
        cells=table(cells),
    )
    off = np.maximum(np.abs(mean - peer["mean"]), np.abs(error - peer["error"]))
    check = f"{np.sum(off > 1e-6)} of {len(off):,} cells differ by over 1e-6"
    work, ratio = "100,000 samples, 32 nearest, 2000 x 2000 cells", peer["each"] * 4e6 / cost.seconds
    row(work, f"{cost.seconds:.1f} s", f"gstat {peer['each'] * 1e6:.0f} µs a cell", ratio, check, before)


def variogram(*_):
    xy, z = samples(20_000)
    for name, cutoff in (("default cutoff", None), ("no cutoff", 1.5 * SIDE)):
        ours = seconds(lambda cutoff=cutoff: empirical_variogram(xy, z, cutoff=cutoff), 5)
        call = f"variogram(z ~ 1, d{f', cutoff = {cutoff}' if cutoff else ''})"
        peer = run_r(R_SETUP + f"result <- list(time = timed(v <- {call}), gamma = v$gamma)", d=table(xy, z))
        off = np.abs(empirical_variogram(xy, z, cutoff=cutoff).semivariance - peer["gamma"]).max()
        work = f"empirical variogram of 20,000 samples, {name}"
        row(work, f"{ours:.2f} s", f"gstat {peer['time']:.1f} s", peer["time"] / ours, f"within {off:.0e}")


def leave_one_out(*_):
    xy, z = samples(500)

    def run():
        return Kriging(fit_regression(xy, z, variogram=EXPONENTIAL)).leave_one_out()

    script = "result <- list(time = timed(k <- krige.cv(z ~ 1, d, model, verbose = FALSE)), mean = k$var1.pred)"
    ours, peer = seconds(run, 5), run_r(R_SETUP + script, d=table(xy, z))
    check = f"within {np.abs(run()[0] - peer['mean']).max():.0e}"
    row("leave-one-out, 500 samples", f"{ours:.3f} s", f"gstat {peer['time']:.1f} s", peer["time"] / ours, check)


def satellite(folder, given):
    data = np.load(given.trial_data / "heaton/satellite.npz")
    xy, known = np.column_stack([data["lon"], data["lat"]]), np.isfinite(data["train"])
    held = ~known & np.isfinite(data["true"])
    pd.DataFrame(table(xy[known], data["train"][known])).to_csv(folder / "train.csv", index=False)
    pd.DataFrame(table(xy[held])).to_csv(folder / "test.csv", index=False)
    options = ("--value", "z", "--crs", "local", "--trend", "linear", "--at", folder / "test.csv")
    words = ("predict", folder / "train.csv", *options, "--out", folder / "result.csv", "--overwrite")
    cost, before = both(given, *words, runs=2, released_runs=2)  # The first compiles its variogram's kernels.
    result, found = pd.read_csv(folder / "result.csv"), []
    settings = {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 20}
    arrays = (xy[known], data["train"][known], xy[known], xy[held], xy[held])
    peer = seconds(lambda: found.extend(gpboost(*arrays, **settings)))

    def scores(mean, error):
        errors = mean - data["true"][held]
        return f"RMSE {np.sqrt(np.mean(errors**2)):.3f}, coverage {np.mean(np.abs(errors) < 1.959964 * error):.3f}"

    theirs, check = scores(found[0], np.sqrt(found[1])), scores(result["prediction"], result["std_error"])
    work = "satellite data, 105,569 samples: fit and predict"
    row(work, f"{cost.seconds:.1f} s", f"GPBoost {peer:.0f} s, {theirs}", peer / cost.seconds, check, before)


def default_map(folder, given, count, side, **runs):
    """Time a map with all its outputs and no option but the grid. The ratio is to the released version."""
    source = write_samples(folder / f"{count}.gpkg", *samples(count))
    words = ("map", source, "--value", "z", *BOUNDS, "--cell-size", SIDE / side, "--overwrite", "--out", folder)
    (cost, before), work = both(given, *words, **runs), f"{count:,} samples, {side:,} x {side:,} cells, all defaults"
    row(
        work, f"{cost.seconds:.1f} s", "", before and before.seconds / cost.seconds, f"{cost.megabytes:,.0f} MB", before
    )


def defaults(folder, given):
    default_map(folder, given, 300, 500, runs=3, released_runs=3)
    for count in (10_000, 100_000):
        default_map(folder, given, count, 500)


def large(folder, given):
    """Map a tenth of `million`, with about as many cells to a sample."""
    default_map(folder, given, 100_000, 3200)


def million(folder, given):
    default_map(folder, given, 1_000_000, 10_000)


def arithmetic(*_):
    """Measure what one core can do at best."""
    matrix, numbers = np.ones((1000, 1000)), np.linspace(0, 1, 30_000)
    with serial_blas:
        rate = 2 / seconds(lambda: matrix @ matrix, 9)
    exp, root = (seconds(lambda f=f: f(numbers), 99) / len(numbers) * 1e9 for f in (np.exp, np.sqrt))
    lower, routines = np.eye(1000), routines_for(1000, compiled=True)
    compiled = 0.256 / seconds(lambda: routines.solved(lower, matrix[:, :256]), 29)
    check = f"compiled triangular solve {compiled:.0f} GFLOP/s, exp {exp:.1f} ns, square root {root:.1f} ns"
    row("one core's arithmetic", f"{rate:.0f} GFLOP/s", check=check)


def simulation(folder, given):
    xy, z = samples(500)
    source = write_samples(folder / "samples.gpkg", xy, z)
    options = ("--value", "z", "--variogram", EXPONENTIAL, *BOUNDS, "--cell-size", 200, "--realizations", 100)
    cost, before = both(given, "simulate", source, *options, "--out", folder, "--overwrite", runs=2, released_runs=2)
    peer = run_r(
        R_SETUP
        + """cells <- expand.grid(x = seq(100, 1e5, 200), y = seq(100, 1e5, 200)); gridded(cells) <- ~x + y
        result <- timed(krige(z ~ 1, d, cells, model, nmax = 32, nsim = 100, debug.level = 0))""",
        d=table(xy, z),
    )
    work = "100 realisations of 500 x 500 cells, 500 samples"
    row(work, f"{cost.seconds:.1f} s", f"gstat {peer:.0f} s", peer / cost.seconds, f"{cost.megabytes:,.0f} MB", before)


def parcels(folder, given):
    source = write_samples(folder / "samples.gpkg", *samples(500))
    seeds = shapely.multipoints(ORIGIN + np.random.default_rng(1).uniform(0, SIDE, (10_000, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), shapely.box(*BOUNDS[1:]))
    gpd.GeoSeries(cells, crs=CRS).to_file(folder / "parcels.gpkg")
    options = ("--value", "z", "--variogram", EXPONENTIAL, "--at", folder / "parcels.gpkg")
    cost, before = both(given, "predict", source, *options, "--out", folder / "means.gpkg", "--overwrite")
    row(
        "means of 10,000 parcels, 500 samples",
        f"{cost.seconds:.0f} s",
        check=f"{cost.megabytes:,.0f} MB",
        before=before,
    )


def jobs(folder, _):
    xy, z = samples(10_000)
    pd.DataFrame(table(xy + ORIGIN, z)).assign(part=np.arange(len(z)) // 100).to_csv(folder / "all.csv")
    costs = {}
    for maps, workers in ((100, 1), (100, 2), (10, 1)):
        keys = {"source": "all.csv", "crs": CRS, "value": "z", "by": "part", "where": f"part < {maps}"}
        keys |= {"cell_size": "1km", "out": f"{maps}-{workers}/{{by}}"}
        (folder / "job.toml").write_text("\n".join(f'{key} = "{value}"' for key, value in keys.items()))
        costs[maps, workers] = command("run", folder / "job.toml", "--workers", workers)
    one, two, few = costs.values()
    check = f"one worker peaks at {few.megabytes:.0f} MB over 10 maps, {one.megabytes:.0f} MB over 100"
    work, peer = "a job of 100 small maps, all outputs, two workers", f"one worker {one.seconds:.0f} s"
    row(work, f"{two.seconds:.0f} s", peer, one.seconds / two.seconds, check)


def smooth(*_):
    xy, z = samples(5000)
    regression, cells = fit_regression(xy, z, variogram=EXPONENTIAL), np.mgrid[0:SIDE:500, 0:SIDE:500].reshape(2, -1).T
    mean, variance = Kriging(regression, search="global").predict(cells)
    off = np.sqrt(np.mean((Kriging(regression, search="smooth").predict(cells)[0] - mean) ** 2 / variance))
    row("smooth against global, 5,000 samples", "", check=f"RMS difference {off:.4f} standard errors")


def gaps(*_):
    """Krige a round gap of 44% of the width, against the global search of the 9,000 samples nearest to it."""
    cells = np.mgrid[0:SIDE:400, 0:SIDE:400].reshape(2, -1).T
    cells = cells[np.linalg.norm(cells - SIDE / 2, axis=1) < 0.22 * SIDE]
    for count in (5900, 28_000, 100_000):
        xy, z = samples(count)
        away = np.linalg.norm(xy - SIDE / 2, axis=1)
        kept = np.argsort(away)[np.sum(away < 0.22 * SIDE) :]
        (mean, variance), (found, _) = (
            Kriging(fit_regression(xy[rows], z[rows], variogram=EXPONENTIAL, mean=0), search=name).predict(cells)
            for rows, name in ((kept[:9000], "global"), (kept, "smooth"))
        )
        off = np.sqrt(np.mean((found - mean) ** 2 / variance))
        row(f"smooth in a gap, {len(kept):,} samples", "", check=f"RMS difference {off:.4f} standard errors")


def fitting(*_):
    for count in (500, 2000):
        xy, z = samples(count)
        row(f"`--variogram auto`, {count:,} samples", f"{seconds(lambda xy=xy, z=z: fit_regression(xy, z), 3):.1f} s")


def startup(folder, given):
    cost, before = both(given, "--help", runs=5, released_runs=5)
    row("`geokrige --help`", f"{cost.seconds:.2f} s", before=before)
    options = ("--value", "tmax", "--covariate", f"elev={COLORADO / 'dem.tif'}", "--mask", COLORADO / "state.shp")
    cache = {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    words = ("map", COLORADO / "stations.shp", *options, "--out", folder, "--overwrite")
    cost, before = both(given, *words, runs=3, released_runs=3, **cache)
    compiled = len(list(folder.glob("kernels/**/*.nbi")))
    row("the Colorado map", f"{cost.seconds:.1f} s", check=f"{compiled} kernels compiled", before=before)


def beside_released(given, work, words, folder):
    """Map into the folders `ours` and `released`. Return the start of a row, and its end with the ratio to that."""
    words = (*words, "--outputs", "prediction,std_error", "--overwrite", "--out")
    before = given.released and command(*words, folder / "released", checkout=given.released.resolve())
    cost = command(*words, folder / "ours")
    ours = f"{cost.seconds:.1f} s, {cost.megabytes:,.0f} MB"
    return {"work": work, "ours": ours, "ratio": before and before.seconds / cost.seconds, "before": before}


def bands(path):
    with rasterio.open(path) as raster:
        return raster.read()


def inverse_distance(source, folder, radius):
    """Make gdal_grid's one raster on the cells of our map. Return its time, and its values."""
    with rasterio.open(folder / "ours/prediction.tif") as like:
        (west, south, east, north), size = like.bounds, like.shape[::-1]
    method = f"invdistnn:power=2:radius={radius}:max_points=16:nodata=nan"
    words = ("-q", "-zfield", "z", "-a", method, "-txe", west, east, "-tye", north, south, "-outsize", *size)
    words = list(map(str, ("gdal_grid", *words, "-ot", "Float32", source, folder / "idw.tif")))
    return seconds(lambda: subprocess.run(words, check=True, capture_output=True)), bands(folder / "idw.tif")


def smooth_field(folder, given):
    """Map waves under noise, along the axes and turned by 45 degrees. The check is against the waves."""
    random, side = np.random.default_rng(0), 50 * round(2000 * given.share**0.5)
    xy = random.uniform(0, side, (round(100_000 * given.share), 2))
    for name, turn in (("", np.eye(2)), (", turned", np.array([[1, -1], [1, 1]]) / np.sqrt(2))):

        def waves(places, turn=turn):
            x, y = (places @ turn).T
            return np.sin(x / 3000) * np.cos(y / 4000)

        source = write_samples(folder / f"waves{len(name)}.gpkg", xy, waves(xy) + random.normal(0, 0.3, len(xy)))
        work = f"a smooth field with noise{name}, {len(xy):,} samples, {side // 50:,} x {side // 50:,} cells"
        words = ("map", source, "--value", "z", "--bounds", *ORIGIN, *(ORIGIN + side), "--cell-size", 50)
        measured = beside_released(given, work, words, folder)
        cells, mean, _ = read_cells(folder / "ours", slice(None))
        peer, theirs = inverse_distance(source, folder, 1000)
        ours, theirs = (np.sqrt(np.nanmean((each.ravel() - waves(cells)) ** 2)) for each in (mean, theirs))
        row(**measured, peer=f"gdal_grid {peer:.1f} s, RMSE {theirs:.3f}", check=f"RMSE {ours:.3f}")


def smooth_survey(folder, given):
    """Map an airborne magnetic survey, which is smooth and has little noise."""
    read = pd.read_csv(given.trial_data / "rio_magnetics/magnetics.csv")
    read = read[read["latitude"] <= read["latitude"].quantile(given.share)]
    places = gpd.points_from_xy(read["longitude"], read["latitude"], crs=4326).to_crs(32723)
    gpd.GeoDataFrame({"z": read["total_field_anomaly_nt"].to_numpy()}, geometry=places).to_file(folder / "rio.gpkg")
    measured = beside_released(given, "", ("map", folder / "rio.gpkg", "--value", "z", "--cell-size", 25), folder)
    peer, cells = inverse_distance(folder / "rio.gpkg", folder, 1000)
    work = f"Rio's magnetic survey, {len(read):,} samples, {cells.shape[2]:,} x {cells.shape[1]:,} cells"
    row(**measured | {"work": work}, peer=f"gdal_grid {peer:.1f} s")


def dates(folder, given):
    """Map a saved model on 40 dates: of Croatia's stations with their gaps, and of those that have none."""
    read = pd.read_csv(given.trial_data / "croatia_temp_2008/temperature.csv").query("date < '2008-05'")
    counts, rows = read.groupby("station")["temp"].transform("size"), round(400 * given.share)
    grid = ("--bounds", 380_000, 4_750_000, 880_000, 4_750_000 + 1000 * rows, "--cell-size", 1000)
    for name, own in (("with gaps", read), ("without gaps", read[counts == counts.max()])):
        own.to_csv(folder / "daily.csv", index=False)
        words = ("fit", folder / "daily.csv", "--value", "temp", "--crs", "EPSG:32633", "--time", "date")
        command(*words, "--out", folder / "model.json", "--overwrite", checkout=(given.released or HERE).resolve())
        work = f"a saved model, {own['station'].nunique()} stations {name}, 40 dates of {500 * rows:,} cells"
        words = ("map", folder / "model.json", *grid, "--times", "2008-02-01..2008-03-11/1d")
        measured, check = beside_released(given, work, words, folder), ""
        if given.released:
            names = ("prediction.tif", "std_error.tif")
            off = max(np.abs(bands(folder / "ours" / n) - bands(folder / "released" / n)).max() for n in names)
            check = f"within {off:.0e} of the released rasters"
        row(**measured, check=check)


def first_map(folder, given):
    """Time what a large map takes longer while no loop is compiled."""
    source = write_samples(folder / "samples.gpkg", *samples(25_000))
    words = ("map", source, "--value", "z", "--cell-size", 100 / given.share**0.5, "--out", folder, "--overwrite")

    def longer(checkout, name):
        first, second = (command(*words, checkout=checkout, NUMBA_CACHE_DIR=str(folder / name)) for _ in range(2))
        return first._replace(seconds=first.seconds - second.seconds)

    cost, before = longer(HERE, "ours"), given.released and longer(given.released.resolve(), "released")
    work, ratio = "compiling, for the first map of 25,000 samples", before and before.seconds / cost.seconds
    row(work, f"{cost.seconds:.1f} s", ratio=ratio, before=before)


EVERYDAY = [smooth_field, smooth_survey, dates, first_map]
QUICK = [arithmetic, defaults, global_search, window, variogram, leave_one_out, smooth, fitting, startup, parcels]
USUAL = [*QUICK, gaps, large, simulation, satellite]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    named = {case.__name__: [case] for case in [*USUAL, *EVERYDAY, jobs, million]}
    named |= {"quick": QUICK, "everyday": EVERYDAY}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial_data", type=Path)
    parser.add_argument("cases", nargs="*", help=", ".join(named))
    parser.add_argument("--released", type=Path, metavar="CHECKOUT")
    parser.add_argument("--share", type=float, default=1, help="of the area that the cases of `everyday` map")
    given = parser.parse_intermixed_args()
    if unknown := set(given.cases) - set(named):
        parser.error(f"There is no case {min(unknown)}. The cases are {', '.join(named)}.")
    print("| work | geokrige | released | peer | ratio | check |\n|---|---|---|---|---|---|")
    for case in [warm_up, *([case for name in given.cases for case in named[name]] or USUAL)]:
        with tempfile.TemporaryDirectory() as scratch:
            case(Path(scratch), given)
