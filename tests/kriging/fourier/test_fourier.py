"""The smooth search of a very smooth field, against the plain dense solver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import geokrige
from geokrige.kriging import Kriging
from geokrige.kriging.dense.solver import DenseSolver
from geokrige.kriging.fourier.modes import TOLERANCE, Modes
from geokrige.kriging.fourier.solver import FourierSolver
from geokrige.kriging.system import System
from geokrige.regression import fit_regression
from geokrige.runtime import sizes
from geokrige.runtime.parallel import limit_workers
from geokrige.variogram import Variogram
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations
from tests.support import lattice, scatter

SMOOTH = "nugget(0.3) + matern(psill=1, range=700, nu=20, azimuth=40, ratio=0.7)"


@pytest.fixture(autouse=True)
def _nothing_compiled(monkeypatch):
    monkeypatch.setattr(sizes, "LEAST_TO_COMPILE", 10**6)


def laid_out(layout):
    random = np.random.default_rng(0)
    if layout == "clusters":
        return (random.uniform(0, 1000, (12, 1, 2)) + random.normal(0, 25, (12, 160, 2))).reshape(-1, 2)
    if layout == "line":
        return scatter(1900) * [1, 0]
    xy = scatter(3000)
    return np.vstack([[500, 500], xy[np.hypot(*(xy - 500).T) > 350]]) if layout == "one in a gap" else xy[:1900]


def system_of(notation, xy):
    at = Locations(xy + 4e6, north=17)
    kernel = VariogramKernel.over(Variogram.parse(notation), at)
    return System(kernel, at, kernel.nugget(at) * np.linspace(1, 3, len(at)), np.ones((len(at), 2)))


@pytest.mark.parametrize(
    ("layout", "notation"),
    [
        ("even", SMOOTH),
        ("one in a gap", "nugget(0.0002) + gaussian(psill=1, range=600)"),
        pytest.param("clusters", SMOOTH, marks=pytest.mark.slow),
        pytest.param("line", SMOOTH, marks=pytest.mark.slow),
        pytest.param(
            "clusters",
            "nugget(5e8) + matern(psill=1e8, range=2000, nu=6) + gaussian(psill=1e8, range=1500)",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_modes_give_the_dense_solution_to_their_tolerance(layout, notation):
    random, system = np.random.default_rng(1), system_of(notation, laid_out(layout))
    sill = system.kernel.variance(system.locations)[0]
    drawn = DenseSolver(system).lower @ random.standard_normal(len(system))
    system = replace(system, columns=np.column_stack([drawn, np.full(len(system), np.sqrt(sill))]))
    dense, solver = DenseSolver(system), FourierSolver(system, Modes.of(system))
    near, far = random.uniform(-100, 1100, (300, 2)), random.uniform(-4000, 5000, (300, 2))
    at, rows = Locations(np.vstack([near, far, laid_out(layout)[:20]]) + 4e6, north=17), np.arange(0, len(system), 40)
    pairs = (solver.solve(at), dense.solve_exactly(at, None)), (solver.leave_one_out(rows), dense.leave_one_out(rows))
    for found, expected in pairs:
        error = np.sqrt(sill - expected[:, :1])  # of the signal, without the nugget
        np.testing.assert_allclose(np.sqrt(sill - found[:, :1]), error, rtol=TOLERANCE)
        assert (np.abs(found - expected)[:, 1:] <= TOLERANCE * error).all()
    np.testing.assert_allclose(solver.weights(at[:1]) @ system.columns, solver.solve(at[:1])[0, 1:], rtol=1e-4)


@pytest.mark.parametrize(
    "notation",
    [
        "nugget(0.3) + exponential(psill=1, range=700)",
        "nugget(0.3) + spherical(psill=1, range=700)",
        "nugget(0.3) + wave(psill=1, scale=700)",
        "nugget(0.3) + gaussian(psill=1, range=20)",
        "nugget(0.3) + power(psill=1, exponent=1.9)",
        "nugget(1e-8) + gaussian(psill=1, range=700)",
        "nugget(0.3)",
        f"{SMOOTH} + exponential(psill=0.01, range=5)",
    ],
)
def test_other_fields_are_left_to_patches(notation):
    assert Modes.of(system_of(notation, laid_out("even"))) is None


def test_the_workers_change_no_value():
    xy = scatter(2100)
    regression, found = fit_regression(xy, np.sin(xy[:, 0] / 200), variogram=SMOOTH), []
    for workers in (1, 3):
        with limit_workers(workers):
            found.append((kriging := Kriging(regression, search="smooth")).predict(lattice(150)))
    assert isinstance(kriging.solver, FourierSolver)
    np.testing.assert_array_equal(*found)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"trend": "linear", "filter_nugget": True}, {"error_column": "error", "transform": "log"}], ids=str
)
def test_a_model_says_so_and_agrees_with_the_global_search(options):
    xy, random = laid_out("even"), np.random.default_rng(2)
    z = np.exp(np.sin(xy[:, 0] / 200) + random.normal(0, 0.5, len(xy)))
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": z, "error": z * random.uniform(0, 0.3, len(xy))})
    smooth, whole = (
        geokrige.fit(table, "z", crs="local", variogram=SMOOTH, search=search, uncertainty="model", **options)
        for search in ("smooth", "global")
    )
    assert "longest waves" in smooth.summary()
    found, expected = (model.predict_grid(cell_size=50) for model in (smooth, whole))
    assert (np.abs(found.prediction - expected.prediction) / expected.std_error).max() <= TOLERANCE
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=TOLERANCE)
    assert smooth.validate().rmse == pytest.approx(whole.validate().rmse, rel=1e-4)
