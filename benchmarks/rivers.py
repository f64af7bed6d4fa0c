"""The accuracy of ``along`` on river beds, with whole sections held out of the fit.

    python benchmarks/rivers.py FOLDER...

Each folder has soundings.csv (x, y, z and perhaps section) and centerline.geojson, in one projected CRS. Sections are
held out by their number modulo 5, and the model is fitted anew, stretch and all, without each fifth. Where the file
numbers none, those that geokrige finds are held out, with any runs down the channel and without; and then reaches,
with all in them.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

import geokrige
from geokrige.model.data.channel import Channel
from geokrige.runtime.notes import silenced
from geokrige.validation.sections import sections_of

FOLDS, REACHES = 5, (100, 250)
#: In place of a fold: always fitted, and not used at all.
KEPT, DROPPED = -1, -2


def trials(samples: gpd.GeoDataFrame, line: gpd.GeoDataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each way to hold samples out, with their folds."""
    if "section" in samples:
        yield "sections", samples["section"].to_numpy() % FOLDS
        return
    xy = samples[["x", "y"]].to_numpy()
    along, across = Channel.through(line.get_coordinates().to_numpy(), xy).measure(xy)
    sections = sections_of(along, across)
    yield "sections", np.where(sections < 0, KEPT, sections % FOLDS)
    yield "sections alone", np.where(sections < 0, DROPPED, sections % FOLDS)
    for length in REACHES:
        yield f"reaches of {length} m", (along // length).astype(int) % FOLDS


def score(samples: gpd.GeoDataFrame, folds: np.ndarray, **options: object) -> str:
    """Return the RMSE, the share inside the 95% intervals, and the stretches that were chosen."""
    found, stretches = [], []
    for fold in range(FOLDS):
        model = geokrige.fit(samples[(folds != fold) & (folds != DROPPED)], "z", **options)
        found.append(model.predict(samples[folds == fold]))
        stretches.append(model.to_dict().get("stretch", 1))
    held = pd.concat(found)
    rmse, inside = (
        np.sqrt(np.mean((held["prediction"] - held["z"]) ** 2)),
        held["z"].between(held["lower"], held["upper"]),
    )
    return f"RMSE {rmse:.3f}, {inside.mean():.1%} inside, stretch {'/'.join(f'{each:g}' for each in stretches)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--every", type=int, default=1, help="Take every so many rows of a file with over 5,000.")
    parser.add_argument("--only", choices=["sections", "reaches"])
    arguments = parser.parse_args()
    for folder in arguments.folders:
        line, table = gpd.read_file(folder / "centerline.geojson"), pd.read_csv(folder / "soundings.csv")
        table = table[table["z"] < 600]  # river_lines has two spikes
        table = table[:: arguments.every if len(table) > 5000 else 1]
        samples = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table["x"], table["y"]), crs=line.crs)
        for name, folds in trials(samples, line):
            if not name.startswith(arguments.only or ""):
                continue
            for label, options in (("plain", {}), ("along", {"along": line})):
                with silenced():
                    print(f"{folder.name}, {name}, {label}: {score(samples, folds, **options)}", flush=True)


if __name__ == "__main__":
    main()
