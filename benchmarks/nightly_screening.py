"""What `screen` gains on days with gross faults, and what it costs on clean ones.

    python benchmarks/nightly_screening.py TRIAL_DATA [DAY_OF_THE_MONTH]

Croatia's daily mean temperatures on one day of each month, by default the 15th, with the elevation as a covariate.
Each day a fifth of the stations, another in turn, are held out. They are scored as they were read. Three of the others
are made wrong by 8 to 15 degrees, up or down.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geokrige


def errors(day, month):
    """Yield a row for each way to map one day."""
    random, held = np.random.default_rng(month), day["fold"] % 5 == month % 5
    clean = day[~held]
    faulty, wrong = clean.copy(), random.choice(clean.index, 3, replace=False)
    faulty.loc[wrong, "temp"] += random.uniform(8, 15, 3) * random.choice([-1, 1], 3)
    for case, table in (("clean", clean), ("faulty", faulty)):
        for screen in (False, True):
            model = geokrige.fit(table, "temp", crs=32633, covariates=["elevation"], screen=screen)
            misses = model.predict(day[held])["prediction"] - day.loc[held, "temp"]
            dropped = model.screened.index if screen else []
            faults = np.isin(dropped, wrong).sum() if case == "faulty" else 0
            yield case, screen, (misses**2).sum(), len(misses), faults, len(dropped) - faults


def main(folder, day=15):
    """Print the hold-out RMSE of each way, and what it dropped."""
    warnings.simplefilter("ignore", geokrige.GeokrigeWarning)
    table = pd.read_csv(Path(folder) / "croatia_temp_2008/temperature.csv")
    days = {month: table[table["date"] == f"2008-{month:02}-{int(day):02}"] for month in range(1, 13)}
    rows = [row for month, each in days.items() for row in errors(each, month)]
    columns = ["days", "screen", "squares", "n", "faults dropped", "others dropped"]
    sums = pd.DataFrame(rows, columns=columns).groupby(columns[:2]).sum()
    rmse = np.sqrt(sums.pop("squares") / sums["n"])
    print(sums.assign(rmse=rmse, over_clean=rmse / rmse.iloc[0]).round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
