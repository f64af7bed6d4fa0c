"""What cannot fit the disk or the memory is refused before the fit, and what can is not."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import psutil
import pytest
import rasterio.shutil
import shapely

import geokrige
from geokrige import InputError
from tests.jobs.support import make_agency, write_job
from tests.support import scatter

PLACES = pd.DataFrame(scatter(12), columns=["x", "y"])
READINGS = pd.concat(PLACES.assign(date=f"2020-0{i}-01", z=np.sin(np.arange(12) * i)) for i in (1, 2, 3))
VARIOGRAM = "exponential(psill=1, scale=300) * exponential(over=time, range=1y)"
MODEL = {"value": "z", "crs": "local", "time": "date", "variogram": VARIOGRAM}
YEAR, DAYS = "2021-01-01..2021-12-31/1d", "2020-01-01..2020-04-09/1d"
SQUARE = {"bounds": (0, 0, 1000, 1000), "outputs": ["prediction", "std_error"]}


class Started(Exception):
    pass


@pytest.fixture
def small_machine(monkeypatch):
    """It has 40 GB of disk and 4 GB of memory, and stops where a fit would start."""

    def start(*_):
        raise Started

    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e11, free=4e10))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=4e9))
    monkeypatch.setattr("geokrige.model.fitting.regress_censored", start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": "2000-01-01..2025-12-31/1d"}, "7.6 TB of rasters; the limit"),
        ({"times": "2020-01-01..2024-12-31/1d"}, "of disk"),
        ({"times": YEAR, "outputs": ["netcdf"]}, "292.0 GB of disk"),
        ({"times": YEAR, "creation_options": {"COMPRESS": "NONE"}}, "292.0 GB of disk"),
    ],
)
def test_cells_times_levels_are_refused(small_machine, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        geokrige.make_map(READINGS, tmp_path / "out", cell_size=0.1, **MODEL | SQUARE | options)
    assert not list(tmp_path.iterdir())


def test_a_year_of_large_daily_maps_starts(small_machine, tmp_path):
    with pytest.raises(Started), pytest.warns(geokrige.GeokrigeWarning, match="292.0 GB of rasters before"):
        geokrige.make_map(READINGS, tmp_path, cell_size=0.1, times=YEAR, **MODEL | SQUARE)


def test_only_the_cells_in_a_mask_count(small_machine, tmp_path):
    river = shapely.LineString([(0, 0), (1000, 1000)]).buffer(10)
    with pytest.raises(Started):
        geokrige.make_map(READINGS, tmp_path, cell_size=0.1, times="2020-01-01..2024-12-31/1d", mask=river, **MODEL)


def test_a_large_raster_is_packed_while_it_is_written_and_comes_out_the_same(tmp_path, monkeypatch):
    options = MODEL | SQUARE | {"cell_size": 20, "times": "2020-01-01..2020-01-20/1d", "outputs": ["prediction"]}
    drafts, copy = [], rasterio.shutil.copy
    monkeypatch.setattr("rasterio.shutil.copy", lambda a, b, **k: drafts.append(a.stat().st_size) or copy(a, b, **k))
    plain = geokrige.make_map(READINGS, tmp_path / "plain", **options)["prediction"]
    monkeypatch.setattr("geokrige.gis.raster.geotiff.MOST_UNPACKED", 0)
    assert geokrige.make_map(READINGS, tmp_path / "packed", **options)["prediction"].read_bytes() == plain.read_bytes()
    assert drafts[1] < drafts[0] / 4


def test_realisations_times_levels_are_refused(small_machine, tmp_path):
    options = MODEL | {"times": DAYS, "bounds": (0, 0, 1000, 1000), "realizations": 10_000}
    with pytest.raises(InputError, match="10,000 realisations of 250 x 250 cells at 100 levels need"):
        geokrige.make_simulation(READINGS, tmp_path, cell_size=4, **options)
    zones = gpd.GeoDataFrame(geometry=[shapely.box(10 * i, 0, 10 * i + 10, 1000) for i in range(100)])
    with pytest.raises(InputError, match="10,000 zones.* of memory"):
        geokrige.make_simulation(READINGS, tmp_path, cell_size=100, zones=zones, **options)
    with pytest.raises(InputError, match="240,000 targets.* of memory"):
        geokrige.make_simulation(
            READINGS, tmp_path, at=pd.concat([PLACES] * 200), times=DAYS, realizations=1500, **MODEL
        )


def test_targets_times_levels_are_refused(small_machine, cli):
    READINGS.to_csv("readings.csv", index=False)
    pd.concat([PLACES] * 1000).to_csv("at.csv", index=False)
    flags = [word for key, value in MODEL.items() for word in (f"--{key}", value)]
    run = cli(
        "predict", "readings.csv", *flags, "--at", "at.csv", "--times", "2000..2025/1d", "--out", "p.csv", status=2
    )
    assert "12,000 targets at 9,133 times" in run.err


def test_a_jobs_maps_count_together(small_machine, tmp_path):
    make_agency(tmp_path, 30)
    with pytest.raises(InputError, match="60 new maps need at least"):
        geokrige.run_job(write_job(tmp_path, value=["head", "depth"], cell_size=0.02), dry_run=True)


def test_a_failure_while_contouring_leaves_no_raster_open(tmp_path, monkeypatch):
    """Windows and network drives cannot remove the folder of an open file."""

    def fail(*_, **__):
        raise OSError("the disk is full")

    def watched(path, **keywords):
        held.extend(file.path for file in psutil.Process().open_files() if Path(file.path).is_relative_to(path))
        remove(path, **keywords)

    held, remove = [], shutil.rmtree
    monkeypatch.setattr(shutil, "rmtree", watched)
    monkeypatch.setattr("geokrige.mapping.contour_files.write_layer", fail)
    with pytest.raises(geokrige.GeokrigeError, match="disk is full"):
        geokrige.make_map(READINGS, tmp_path / "out", cell_size=100, outputs=["contours"], **MODEL)
    assert (held, list(tmp_path.iterdir())) == ([], [])
