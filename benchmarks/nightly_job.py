"""What one more date costs a year's job, and whether memory grows with the radar file.

    python benchmarks/nightly_job.py [--days 365] [--gauges 280] [--radar-cells 300] [--cell-size 500m]

The archive is that of examples/rain_archive.py. The year's maps are made first, which takes most of the time.
"""

import argparse
import runpy
import tempfile
from pathlib import Path

import pandas as pd
from measure import HERE, command

ARCHIVE = runpy.run_path(HERE / "examples/rain_archive.py")
JOB = """
source = "readings.csv"
sites = "stations.gpkg"
id = "station"
value = "rain"
by = "date"
screen = true
append = true
shared_scale = true
zones = "districts.gpkg"
zone_field = "name"
cell_size = "{cell_size}"
out = "maps/{{by}}"

[covariates]
radar = "radar.nc"
"""


def run(folder, days, given, *, new, radar_days=None, workers=("--workers", 1)):
    """Write the archive of some days and run its job, which must make so many new maps. Return the cost."""
    ARCHIVE["write_archive"](folder, days, given.gauges, given.radar_cells)
    if radar_days:
        ARCHIVE["write_radar"](folder / "radar.nc", radar_days, given.radar_cells)
    (folder / "job.toml").write_text(JOB.format(cell_size=given.cell_size))
    cost = command("run", folder / "job.toml", *workers)
    if (made := int((pd.read_csv(folder / "maps/summary.csv")["status"] == "done").sum())) != new:
        raise RuntimeError(f"The job made {made} maps, not {new}.")
    return cost


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for flag, default in {"--days": 365, "--gauges": 280, "--radar-cells": 300, "--cell-size": "500m"}.items():
        parser.add_argument(flag, type=type(default), default=default)
    given = parser.parse_args()
    year, more = range(1, given.days + 1), range(1, given.days + 2)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder / "year", year, given, new=len(year), workers=())
        # The last two days, of which the first is there to give the radar file a spacing.
        short = run(folder / "short", more[-1:], given, new=1, radar_days=more[-2:])
        long = run(folder / "long", more[-1:], given, new=1, radar_days=more)
        added = run(folder / "year", more, given, new=1)
        nothing = run(folder / "year", more, given, new=0)
    costs = {
        "the date alone, 2 radar steps": short,
        f"the date alone, {len(more)} radar steps": long,
        f"the date added to {len(year)} maps": added,
        f"nothing to add to {len(more)} maps": nothing,
    }
    print(pd.DataFrame(costs.values(), index=list(costs)).round(1).to_string())
    print(f"Adding the date takes {added.seconds / short.seconds:.2f} times as long as the date alone.")
    print(f"The long radar file takes {long.megabytes / short.megabytes:.2f} times the memory of the short one.")


if __name__ == "__main__":
    main()
