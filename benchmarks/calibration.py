"""Whole predicted distributions with defaults, beside the textbook variance and the peers. `accuracy.py` runs this."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

import geokrige
from geokrige.kriging import simulate_field

FITTED = 0.6
LEVELS = np.array([0.2, 0.5, 0.8, 0.95])
SHARES = np.r_[(1 - LEVELS) / 2, (1 + LEVELS) / 2]
FIELDS = (
    "nugget(0.1) + exponential(psill=1, scale=150)",
    "nugget(0.02) + matern(psill=1, scale=120, nu=1.5)",
    "nugget(0.4) + spherical(psill=1, range=400)",
    "exponential(psill=1, scale=600)",
)


def kept_out(trial):
    """Yield sets that played no part in choosing the method."""
    jura = pd.read_csv(trial / "jura/prediction.csv").rename(columns={"Xloc": "x", "Yloc": "y"})
    for metal in ("Pb", "Zn", "Cr"):
        yield f"Jura {metal}", jura.assign(z=jura[metal])
    yield "Edgeroi clay", pd.read_csv(trial / "edgeroi/profiles.csv").query("top == 0").eval("z = clay")
    yield (
        "Croatia, 15 January",
        pd.read_csv(trial / "croatia_temp_2008/temperature.csv").query("date == '2008-01-15'").eval("z = temp"),
    )
    yield (
        "German PM10, 25 March",
        pd.read_csv(trial / "de_pm10_2005/pm10.csv").query("date == '2005-03-25'").eval("z = pm10"),
    )
    floats = pd.read_csv(trial / "argo2016/argo2016.csv").query("290 < lon < 340 and 20 < lat < 50")
    yield "Argo, North Atlantic", floats.assign(x=floats["lon"] * 0.82, y=floats["lat"], z=floats["temp100"])[::3]


def splits(trial, seeds):
    """Yield a group, a set's name, and the samples to fit and to predict."""
    sets = [("plain", path.stem, pd.read_csv(path)) for path in sorted(trial.glob("plain/*.csv"))]
    for group, name, table in sets + [("kept out", *each) for each in kept_out(trial)]:
        table = table[["x", "y", "z"]].dropna().drop_duplicates(["x", "y"]).astype(float)
        for seed in seeds:
            fitted = np.random.default_rng(seed).permutation(len(table)) < FITTED * len(table)
            yield group, name, table[fitted], table[~fitted]
    for number, variogram in enumerate(FIELDS):
        for seed in seeds:
            for count in (60, 250):
                places = np.random.default_rng([seed, count]).uniform(0, 1000, (count + 400, 2))
                table = pd.DataFrame(places, columns=["x", "y"]).assign(
                    z=simulate_field(variogram, places, seed=seed)[0]
                )
                yield "Gaussian", f"field {number + 1}", table[:count], table[count:]


def by_geokrige(model, test):
    """Return the prediction, its standard error, and the quantiles at `SHARES`."""
    found = [model.predict(test, level=level) for level in LEVELS]
    ends = [each[end] for end in ("lower", "upper") for each in found]
    return found[0]["prediction"].to_numpy(), found[0]["std_error"].to_numpy(), np.array(ends)


def by_peer(run, train, test):
    centre, size = train[["x", "y"]].mean().to_numpy(), np.ptp(train["x"]) / 100
    xy, targets = ((part[["x", "y"]].to_numpy() - centre) / size for part in (train, test))
    mean, variance = run(xy, train["z"].to_numpy(), xy[:, :0], targets, targets[:, :0])
    error = np.sqrt(np.maximum(variance, 0))
    return mean, error, mean + error * ndtri(SHARES)[:, None]


def scores(values, prediction, std_error, quantiles):
    misses = values - quantiles
    losses = np.maximum(SHARES[:, None] * misses, (SHARES[:, None] - 1) * misses).mean(axis=1)
    z = (values - prediction) / np.maximum(std_error, 1e-12)
    thirds = [np.sqrt(np.mean(z[rows] ** 2)) for rows in np.array_split(np.argsort(prediction), 3)]
    return {
        "quantile": losses.mean(),
        "interval": losses[[3, 7]].mean(),
        "rmse": np.sqrt(np.mean((values - prediction) ** 2)),
        "spread": max(thirds) / min(thirds),
        "coverage": np.mean((misses[3] >= 0) & (misses[7] <= 0)),
    }


def main(trial, seeds, peers):
    """Print a table for each set, and one of geometric means. Scores are over those of `uncertainty="model"`."""
    cases = list(splits(trial, seeds))
    results = {"textbook": [], "geokrige": []}
    for *_, train, test in cases:
        model = geokrige.fit(train, "z", x="x", y="y", crs="local")
        results["geokrige"].append(by_geokrige(model, test))
        results["textbook"].append(by_geokrige(geokrige.fit(model, uncertainty="model"), test))
    for peer, run in peers.items():
        results[peer] = [by_peer(run, *case[2:]) if case[0] == "plain" else None for case in cases]
    rows = [
        {"package": package, "group": group, "set": name, **scores(test["z"].to_numpy(), *result)}
        for package, found in results.items()
        for (group, name, _, test), result in zip(cases, found, strict=True)
        if result is not None
    ]
    table, ratios = pd.DataFrame(rows).groupby(["package", "group", "set"]).mean(), ["quantile", "interval", "rmse"]
    for package in results.keys() - {"textbook"}:
        own = table.loc[package, ratios]
        table.loc[package, ratios] = (own / table.loc["textbook", ratios].loc[own.index]).to_numpy()
    table.loc["textbook", ratios] = 1.0
    groups = table.groupby(["group", "package"])
    means = np.exp(np.log(table[[*ratios, "spread"]]).groupby(["group", "package"]).mean())
    means = means.assign(worst=groups["quantile"].max(), coverage=groups["coverage"].mean())
    print(table.loc["geokrige"].round(3).to_string(), means.round(3).to_string(), sep="\n\n")


def lines(trial):
    """Print the default beside a plain exponential on flight lines, with every fourth line held out."""
    table = pd.read_csv(trial / "rio_magnetics/magnetics.csv")
    flown = table[table["line_type"] == "LINE"].groupby("line_number")["longitude"].mean().sort_values().index
    for first in range(4):
        held = table["line_number"].isin(flown[first::4])
        for variogram in ("auto", "exponential"):
            model = geokrige.fit(table[~held], "total_field_anomaly_nt", variogram=variogram)
            found = model.validate(holdout=table[held])
            print(f"lines from {first}, {variogram}: RMSE {found.rmse:.2f}, coverage {found.coverage:.3f}")
