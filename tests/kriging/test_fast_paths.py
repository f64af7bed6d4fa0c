"""Each fast path against the plain dense solver."""

import numpy as np
import pytest

from geokrige.kriging import Kriging
from geokrige.kriging.blocks import Block, predict_blocks
from geokrige.kriging.dense import forms, interpolation
from geokrige.kriging.patches import members as patches
from geokrige.kriging.patches import smooth
from geokrige.kriging.window import solver as window
from geokrige.regression import fit_regression
from geokrige.regression.likelihood.cholesky import factor
from geokrige.runtime import sizes
from geokrige.runtime.parallel import limit_workers
from geokrige.variogram import Variogram
from geokrige.variogram.kernels.stationary import VariogramKernel
from geokrige.variogram.locations import Locations
from tests.support import draw_field, lattice, scatter, semivariances, slow, textbook_kriging

# In one process, so that a cold cache costs each loop one compile.
pytestmark = pytest.mark.xdist_group("fast_paths")

MODELS = [
    "nugget(0.1) + exponential(psill=0.9, scale=150)",
    "spherical(psill=1, range=300)",
    "nugget(0.01) + matern(psill=0.5, scale=30, nu=1.2, azimuth=40, ratio=0.3) + circular(psill=0.5, range=600)",
    "nugget(1e-8) + gaussian(psill=1, scale=80)",
    "matern(psill=1, scale=200, nu=2.5)",
]
POWER = "nugget(0.05) + power(psill=0.001, exponent=1.2, azimuth=100, ratio=0.6)"


def drift(places):
    return np.sin(places[:, 0] / 170) + places[:, -1] / 1000


def fitted(notation, places, with_drift=True):
    values = draw_field(MODELS[0] if notation == POWER else notation, places) + drift(places)
    return fit_regression(places, values, covariates=drift(places) if with_drift else None, variogram=notation)


@pytest.fixture
def boxes(monkeypatch):
    """Record whether each box was interpolated or fell back."""
    outcomes, agree = [], interpolation._agree

    def recording(*arguments):
        agreed = agree(*arguments)
        outcomes.extend(agreed)
        return agreed

    monkeypatch.setattr(interpolation, "_agree", recording)
    return outcomes


@pytest.mark.parametrize("notation", slow([*MODELS, POWER], but=[0, 1, 5]))
def test_interpolated_global_kriging(notation, boxes):
    places, targets = scatter(700), lattice(220, 300, 700)
    regression = fitted(notation, places)
    mean, variance = Kriging(regression).predict(targets, drift(targets))
    some = slice(None, None, 17)
    exact = textbook_kriging(
        notation, places, regression.samples.values, targets[some], drift(places), drift(targets[some])
    )
    assert boxes
    assert any(boxes) or notation not in MODELS[:3]
    np.testing.assert_allclose(mean[some], exact[0], rtol=0, atol=1e-4)
    np.testing.assert_allclose(np.sqrt(variance[some]), np.sqrt(exact[1].clip(0)), rtol=0, atol=1e-4)


@pytest.fixture(params=["numpy", "compiled"])
def engine(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(sizes, "LEAST_TO_COMPILE", 0)


TARGETS = {
    "cube": lambda cloud: cloud,
    "ring": lambda cloud: cloud[np.abs(cloud - 500).max(axis=1) > 60],
    "slanted line": lambda cloud: 500 + (cloud[:, :1] - 500) * np.array([1, 0.3, 0.1])[: cloud.shape[1]],
    "level line": lambda cloud: np.where(np.arange(cloud.shape[1]) == 0, cloud, 512),
    "with a stray": lambda cloud: np.vstack([np.full(cloud.shape[1], 9e3), cloud]),
    "two spots": lambda cloud: cloud / 3 + 400 * (np.arange(len(cloud))[:, None] % 2),
}


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.usefixtures("engine")
def test_boxes_crossed_with_kernels_targets_and_blocks(seed, boxes):
    random, d = np.random.default_rng(seed), (2, 2, 1, 2, 3)[seed % 5]
    notation = [MODELS[0], MODELS[1], POWER, "nugget(0.05) + matern(psill=1, scale=90, nu=1.5)"][seed % 4]
    places, shape = scatter(random.integers(500, 900), seed, d), list(TARGETS.values())[seed % len(TARGETS)]
    targets = shape(500 + (scatter(12_000, seed + 1, d) - 500) / random.uniform(4, 6))
    block = random.uniform(-3, 3, (3, d)) if seed % 7 in (1, 4) else None
    kriging = Kriging(fitted(notation, places), filter_nugget=seed % 3 == 0)
    found = np.array(kriging.predict(targets, drift(targets), block=block))[:, ::40]
    assert any(boxes)
    del boxes[:]
    plain = kriging.predict(targets[::40], drift(targets[::40]), block=block)
    assert not boxes
    np.testing.assert_allclose(found[0], plain[0], rtol=0, atol=4e-5)
    np.testing.assert_allclose(np.sqrt(found[1]), np.sqrt(plain[1]), rtol=0, atol=4e-5)


@pytest.mark.parametrize("notation", slow(MODELS[:2], but=[0]))
@pytest.mark.usefixtures("engine")
def test_boxes_made_from_boxes_pass_their_checks(notation, boxes, monkeypatch):
    made, within = [], forms.BoxForm.within
    monkeypatch.setattr(forms.BoxForm, "within", lambda *given: made.append(1) or within(*given))
    Kriging(fitted(notation, scatter(1500), with_drift=False)).predict(lattice(200, 350, 650))
    assert made
    assert np.mean(boxes) > 0.8


def test_small_patches_are_interpolated_too(boxes, monkeypatch):
    monkeypatch.setattr("geokrige.kriging.patches.smooth.PATCH_SIZE", 200)
    monkeypatch.setattr(sizes, "MOST_FOR_CAREFUL_PATCHES", 0)
    regression, targets = (
        fitted("exponential(psill=1, scale=150)", scatter(1500), with_drift=False),
        lattice(150, 450, 550),
    )
    kriging = Kriging(regression, search="smooth")
    found = np.array(kriging.predict(targets))[:, ::60]
    assert any(boxes)
    np.testing.assert_allclose(found, kriging.predict(targets[::60]), rtol=0, atol=2e-5)


@pytest.mark.parametrize("notation", [*MODELS, "exponential(psill=1e-10, scale=900)"])
@pytest.mark.usefixtures("engine")
def test_single_precision_costs_a_small_part_of_the_tolerance(notation, monkeypatch):
    places, sill = scatter(700), Variogram.parse(notation).sill
    targets = np.vstack([lattice(120, 400, 600), places[np.abs(places - 500).max(axis=1) < 100] + 1e-4])
    kriging = Kriging(fit_regression(places, draw_field(notation, places), variogram=notation))
    found = kriging.predict(targets)
    monkeypatch.setattr(interpolation, "_ROUND_OFF", 0.0)
    double, allowed = kriging.predict(targets), 0.2 * interpolation.TOLERANCE * np.sqrt(sill)
    np.testing.assert_allclose(found[0], double[0], rtol=0, atol=allowed)
    np.testing.assert_allclose(np.sqrt(found[1]), np.sqrt(double[1]), rtol=0, atol=allowed)
    assert notation != MODELS[0] or (found[0] != double[0]).any()


@pytest.mark.parametrize(
    ("notation", "filter_nugget", "fewer"),
    slow(
        [
            ("nugget(0.1) + exponential(psill=0.9, scale=3000)", False, True),
            ("nugget(0.1) + exponential(psill=0.9, scale=3000)", True, False),
            ("nugget(0.8) + exponential(psill=0.2, scale=400, azimuth=30, ratio=0.4)", False, True),
            ("nugget(0.3) + spherical(psill=0.7, range=2500)", False, True),
            ("nugget(0.5) + exponential(psill=0.5, scale=9000) + gaussian(psill=0.01, scale=70)", False, False),
        ],
        but=[0],
    ),
)
@pytest.mark.usefixtures("engine")
def test_fewer_polynomials_hold_every_cell_to_the_tolerance(notation, filter_nugget, fewer, monkeypatch):
    terms, within = [], forms.Form.within
    monkeypatch.setattr(forms.Form, "within", lambda *given: terms.append(given[1].basis.first) or within(*given))
    places, targets = scatter(600), lattice(110, 380, 620)
    kriging = Kriging(fitted(notation, places, with_drift=False), filter_nugget=filter_nugget)
    mean, variance = kriging.predict(targets)
    eased = min(terms)
    monkeypatch.setattr("geokrige.kriging.dense.boxes._MOST_EASE", 1)
    del terms[:]
    kriging.predict(targets)
    assert (eased < min(terms)) == fewer
    exact = textbook_kriging(notation, places, kriging.samples.values, targets)
    nugget = Variogram.parse(notation).nugget if filter_nugget else 0
    np.testing.assert_allclose(mean, exact[0], rtol=0, atol=interpolation.TOLERANCE)
    np.testing.assert_allclose(np.sqrt(variance), np.sqrt(exact[1] - nugget), rtol=0, atol=interpolation.TOLERANCE)


@pytest.mark.slow
def test_boxes_are_checked_against_the_smaller_errors_of_a_filtered_nugget(monkeypatch):
    monkeypatch.setattr(interpolation, "_ACCURACIES", (3e-5, 1e-8))
    notation, places, targets = "nugget(1) + gaussian(psill=1, scale=300)", scatter(900), lattice(120, 200, 800)
    values = np.zeros(len(places))  # so that only the standard errors can fail a check
    variance = Kriging(fit_regression(places, values, variogram=notation), filter_nugget=True).predict(targets)[1]
    exact = textbook_kriging(notation, places, values, targets)[1] - 1
    np.testing.assert_allclose(np.sqrt(variance), np.sqrt(exact), rtol=0, atol=interpolation.TOLERANCE)


def test_a_box_that_fails_its_checks_falls_back(boxes, monkeypatch):
    monkeypatch.setattr(interpolation, "_ACCURACIES", (0.1, 0.02))
    places, targets = scatter(700), lattice(150, 400, 600)
    regression = fitted(MODELS[0], places, with_drift=False)
    mean = Kriging(regression).predict(targets)[0]
    assert boxes
    assert not any(boxes)
    exact = textbook_kriging(MODELS[0], places, regression.samples.values, targets[::50])[0]
    np.testing.assert_allclose(mean[::50], exact, atol=1e-9)


@pytest.mark.parametrize("dimensions", [1, 3])
@pytest.mark.parametrize("search", [{}, {"neighbors": 400, "local_trend": True}, {"search": "smooth"}], ids=str)
def test_other_dimensions(dimensions, search):
    places = scatter(400, dimensions=dimensions)
    targets = 450 + scatter(20 if "neighbors" in search else 30_000, 1, dimensions) / 10
    regression = fitted(MODELS[0], places, with_drift=False)
    result = np.array(Kriging(regression, **search).predict(targets))[:, :200]
    np.testing.assert_allclose(
        result, textbook_kriging(MODELS[0], places, regression.samples.values, targets[:200]), atol=1e-4
    )


def clustered(count):
    return np.vstack([scatter(count // 2), 400 + scatter(count // 2, 1) / 12])


@pytest.mark.parametrize("notation", [*MODELS[:4], POWER])
@pytest.mark.parametrize("places", [scatter(600), clustered(300)], ids=["even", "clustered"])
def test_shared_windows_with_a_local_trend(notation, places):
    targets = lattice(150, -20, 1020)
    regression = fitted(notation, places)
    result = np.array(Kriging(regression, neighbors=14, local_trend=True).predict(targets, drift(targets)))
    for i in range(0, len(targets), 307):
        near, at = np.argsort(np.linalg.norm(places - targets[i], axis=1))[:14], targets[i : i + 1]
        exact = textbook_kriging(
            notation, places[near], regression.samples.values[near], at, drift(places[near]), drift(at)
        )
        np.testing.assert_allclose(result[:, i], np.ravel(exact), atol=1e-4 if "gaussian" in notation else 1e-7)


@pytest.mark.parametrize(
    "search", [{"neighbors": 12}, {"radius": 60, "min_neighbors": 3}, {"neighbors": 5, "radius": 50}], ids=str
)
def test_shared_windows_keep_the_trend_of_all_samples(search):
    places, targets, notation = scatter(500), lattice(150), MODELS[0]
    regression = fitted(notation, places)
    result = np.array(Kriging(regression, **search).predict(targets, drift(targets)))
    values, design = regression.samples.values, np.column_stack([np.ones(len(places)), drift(places)])
    v = 1 - semivariances(notation, places, places)
    s = np.linalg.inv(design.T @ np.linalg.solve(v, design))
    b = s @ design.T @ np.linalg.solve(v, values)
    holes = 0
    for i in range(0, len(targets), 101):
        distance = np.linalg.norm(places - targets[i], axis=1)
        near = np.argsort(distance)[: search.get("neighbors")]
        near = near[distance[near] <= search.get("radius", np.inf)]
        if len(near) < search.get("min_neighbors", 1):
            assert np.isnan(result[:, i]).all()
            holes += 1
            continue
        c, x0 = (
            1 - semivariances(notation, places[near], targets[i : i + 1])[:, 0],
            np.r_[1, drift(targets[i : i + 1])],
        )
        w = np.linalg.solve(v[np.ix_(near, near)], c)
        u = x0 - w @ design[near]
        np.testing.assert_allclose(
            result[:, i], [x0 @ b + w @ (values - design @ b)[near], 1 - w @ c + u @ s @ u], atol=1e-9
        )
    assert bool(holes) == ("radius" in search)


# The default ones are in the plane: each other dimension costs a compile.
@pytest.mark.parametrize("seed", slow(range(30), but=[0, 1, 3, 5, 6, 8, 10, 11, 13, 15]))
@pytest.mark.usefixtures("engine")
def test_shared_windows_crossed_with_layouts_sizes_and_trends(seed, monkeypatch):
    random, d = np.random.default_rng(seed), (2, 2, 1, 2, 3)[seed % 5]
    places = scatter(random.integers(40, 400), seed, d)
    if seed % 3 == 0:  # gridded, and so with ties
        places = np.unique(np.round(places / (50 if d > 1 else 5)) * (50 if d > 1 else 5), axis=0)
    targets = [500 + (scatter(1500, seed + 1, d) - 500) / 6, np.round(400 + scatter(1500, 1, d) / 5, -1)][seed % 2]
    search = {"neighbors": int(random.choice([1, 5, 8, 19, 33, 70])), "local_trend": seed % 4 == 1}
    search |= {"neighbors": search["neighbors"] + 4} if search["local_trend"] else {}
    search |= {"radius": random.uniform(60, 200)} if seed % 7 < 3 else {}
    kriging = Kriging(fitted([MODELS[0], MODELS[1], POWER][seed % 3], places, with_drift=seed % 8 < 5), **search)
    covariates = drift(targets) if kriging.samples.names else None
    plain, left, each = kriging.predict(targets, covariates), [], window.WindowSolver._solve_each
    monkeypatch.setattr(sizes, "LEAST_TO_COMPILE_WINDOWS", 0)
    monkeypatch.setattr(window.WindowSolver, "_solve_each", lambda *given: left.append(len(given[1])) or each(*given))
    np.testing.assert_allclose(kriging.predict(targets, covariates), plain, rtol=1e-6, atol=1e-7)
    assert search["local_trend"] or sum(left) < len(targets) / 4


def test_ties_on_gridded_samples_fall_the_same_way_in_both_window_paths():
    places, targets = lattice(21) + 0.1, lattice(161) + 0.1
    kriging = Kriging(fitted(MODELS[0], places, with_drift=False), neighbors=10)
    np.testing.assert_allclose(np.array(kriging.predict(targets))[:, ::7], kriging.predict(targets[::7]), atol=1e-10)


@pytest.mark.parametrize("notation", MODELS[:2])
def test_a_factor_is_continued_from_its_first_columns(notation):
    places = Locations(scatter(250))
    kernel = VariogramKernel.over(Variogram.parse(notation), places)
    noise = kernel.nugget(places) * np.linspace(1, 2, 250)
    lower = np.linalg.cholesky(kernel.between(places, places) + np.diag(noise))
    np.testing.assert_allclose(factor(kernel, places, noise, np.split(lower[:, :110], [110])), lower, atol=1e-11)


def layouts():
    even = scatter(9000)
    lines = np.column_stack([np.tile(np.linspace(0, 1000, 250), 20), np.repeat(np.linspace(0, 1000, 20), 250)])
    return {
        "gap": even[np.linalg.norm(even - 450, axis=1) > 220][:5000],
        "clusters": (scatter(25, 2)[:, None] + np.random.default_rng(3).normal(0, 20, (25, 200, 2))).reshape(-1, 2),
        "lines": lines,
    }


@pytest.mark.parametrize(
    ("layout", "notation", "allowed"),
    [("gap", MODELS[0], 0.01), ("clusters", MODELS[0], 0.01), ("lines", MODELS[1], 0.03)],
)
@pytest.mark.slow
def test_patches_are_close_to_the_global_search_on_5000_samples(layout, notation, allowed, monkeypatch):
    monkeypatch.setattr("geokrige.kriging.search.needs_patches", lambda _: True)
    places, targets = layouts()[layout], lattice(40, 3, 997)
    regression = fitted(notation, places, with_drift=False)
    mean, variance = Kriging(regression, search="global").predict(targets)
    default = Kriging(regression)
    assert default.search.search == "smooth"
    result = default.predict(targets)
    assert np.sqrt(np.mean((result[0] - mean) ** 2 / variance)) < allowed
    np.testing.assert_allclose(np.sqrt(result[1]), np.sqrt(variance), rtol=0.02)


def test_smooth_search_is_exact_under_a_spherical_variogram_while_it_can_be():
    places, targets = scatter(1500), lattice(15, 3, 997)
    regression = fitted(MODELS[1], places, with_drift=False)
    exact = textbook_kriging(MODELS[1], places, regression.samples.values, targets)
    np.testing.assert_allclose(Kriging(regression, search="smooth").predict(targets), exact, atol=1e-8)


@pytest.fixture(scope="module")
def crowded():
    """The global and the smooth search of 2,000 samples."""
    regression = fitted(MODELS[0], scatter(2000), with_drift=False)
    return Kriging(regression, search="global"), Kriging(regression, search="smooth")


@pytest.mark.parametrize("side", [20, 70, 150, 500, 900])
def test_smooth_search_gives_the_means_of_cells_of_any_size(crowded, side):
    centres, block = lattice(2, 460, 540), lattice(24, -side / 2, side / 2)
    (mean, variance), found = (kriging.predict(centres, block=block) for kriging in crowded)
    np.testing.assert_allclose(np.sqrt(found[1]), np.sqrt(variance), rtol=0.002)
    assert (np.abs(found[0] - mean) < 0.05 * np.sqrt(variance)).all()


def test_smooth_search_gives_the_mean_of_a_large_area(crowded):
    points = Locations(lattice(30, 50, 950))
    area = [Block(points, np.full(len(points), 1 / len(points)), np.empty((len(points), 0)))]
    (mean, variance), found = (predict_blocks(kriging, area) for kriging in crowded)
    np.testing.assert_allclose(np.sqrt(found[1]), np.sqrt(variance), rtol=0.002)
    assert abs(found[0] - mean) < 0.05 * np.sqrt(variance)


def test_smooth_search_leaves_samples_out_like_the_global_one(crowded):
    rows = np.r_[0:2000:7, 0, 14]
    (mean, variance), found = (kriging.leave_one_out(rows) for kriging in crowded)
    assert (np.abs(found[0] - mean) < 0.03 * np.sqrt(variance)).all()
    np.testing.assert_allclose(found[1], variance, rtol=1e-3)


@pytest.mark.parametrize("count", [1500, 2600], ids=["numpy", "compiled"])
def test_a_patch_that_was_dropped_comes_back_bit_for_bit(count, monkeypatch):
    """Which patches are still kept depends on the threads' timing."""
    monkeypatch.setattr(smooth, "_MOST_KEPT", 0)
    places, targets = scatter(count), lattice(20, 200, 700)
    regression = fitted(MODELS[0], places[np.linalg.norm(places - 450, axis=1) > 220], with_drift=False)
    kriging = Kriging(regression, search="smooth")
    np.testing.assert_array_equal(kriging.predict(targets), kriging.predict(targets))
    assert any(recipe.steps for recipe in kriging.solver._recipes.values())


@pytest.mark.slow
def test_the_patches_that_the_next_tile_shares_are_kept_longest(monkeypatch):
    monkeypatch.setattr(smooth, "_MOST_KEPT", 39 * 400**2)
    monkeypatch.setattr(sizes, "MOST_FOR_CAREFUL_PATCHES", 0)
    regression, remade, remake = fitted(MODELS[0], scatter(4000), with_drift=False), [], patches.PatchMaker.remade
    monkeypatch.setattr(patches.PatchMaker, "remade", lambda *given: remade.append(1) or remake(*given))

    def again():
        kriging, tile = Kriging(regression, search="smooth"), lattice(30, 100, 900)
        with limit_workers(1):
            kriging.predict(tile)
            del remade[:]
            kriging.predict(tile[np.abs(tile - 500).max(axis=1) == 400][::-1])
        return len(remade)

    spared = again()
    monkeypatch.setattr(smooth.SmoothSolver, "_evict_first", lambda *_: None)
    assert spared < again()


def test_validation_after_a_map_factors_nothing_again_if_it_was_foreseen(monkeypatch):
    monkeypatch.setattr("geokrige.kriging.patches.smooth._MOST_KEPT", 0)
    made, factored, results = [], patches.PatchMaker.factored, {}
    monkeypatch.setattr(patches.PatchMaker, "factored", lambda *given: made.append(1) or factored(*given))
    places = scatter(1500)
    regression = fitted(MODELS[0], places, with_drift=False)
    for foreseen in (True, False):
        kriging = Kriging(regression, search="smooth")
        kriging.solver.will_validate = foreseen
        kriging.predict(places + 0.1)
        del made[:]
        results[foreseen] = kriging.leave_one_out()
        assert bool(made) != foreseen
    np.testing.assert_allclose(results[True], results[False], rtol=0, atol=1e-10)


def test_samples_out_of_range_of_all_targets_are_spared_exactly():
    places, targets = scatter(400), np.vstack([lattice(5, 900, 1000), lattice(2, 3000, 4000)])
    regression = fitted(MODELS[1], places, with_drift=False)
    for some in (targets, targets[-4:], 1000 - targets):
        exact = textbook_kriging(MODELS[1], places, regression.samples.values, some)
        np.testing.assert_allclose(Kriging(regression).predict(some), exact, rtol=0, atol=1e-9)


@pytest.mark.parametrize("few", [20_000, 0], ids=["careful", "quick"])
def test_smooth_search_has_no_ramps_in_a_gap(few, monkeypatch):
    monkeypatch.setattr(sizes, "MOST_FOR_CAREFUL_PATCHES", few)
    places = scatter(3000)
    regression = fitted(MODELS[0], places[np.linalg.norm(places - 450, axis=1) > 280], with_drift=False)
    lines = [np.linspace(a, b, 150) for a, b in (([250, 420], [650, 480]), ([420, 250], [480, 650]))]
    exact, found = (Kriging(regression, search=name).predict(np.vstack(lines))[0] for name in ("global", "smooth"))
    slopes, errors = (np.abs(np.diff(each.reshape(2, -1))) for each in (exact, found - exact))
    assert errors.max() < (0.05 if few else 0.15) * slopes.max()


@pytest.mark.slow
def test_smooth_search_has_no_ramps_deep_in_a_gap_among_many_samples():
    places = scatter(26_000)
    away = np.linalg.norm(places - 450, axis=1)
    places, rim, notation = (
        places[away > 220],
        away[away > 220] < 290,
        "nugget(0.1) + exponential(psill=0.9, scale=100)",
    )
    values = np.sin(places[:, 0] / 90) + np.random.default_rng(1).normal(0, 0.4, len(places))
    targets = lattice(60, 310, 590)
    found, exact = (
        Kriging(fit_regression(places[rows], values[rows], variogram=notation, mean=0), search=name).predict(targets)[0]
        for rows, name in ((slice(None), "smooth"), (rim, "global"))
    )
    slopes, errors = (np.hypot(*np.gradient(each.reshape(60, 60))) for each in (exact, found - exact))
    assert errors.max() < 0.15 * slopes.max()


def test_smooth_search_has_no_steps_where_a_window_has():
    places = scatter(2600)
    places = places[np.linalg.norm(places - 500, axis=1) > 200]
    regression = fitted("nugget(0.2) + matern(psill=1, scale=80, nu=2.5)", places, with_drift=False)
    line = np.linspace([-100, 380], [1100, 640], 12_000)

    def roughness(**search):
        return np.abs(np.diff(Kriging(regression, **search).predict(line), 2)).max(axis=1)

    assert (roughness(search="smooth") < 1e-4).all()
    assert (roughness(neighbors=32) > 1e-2).all()


@pytest.mark.parametrize("search", [{}, {"search": "smooth"}, {"neighbors": 16}], ids=str)
def test_workers_change_no_bit(search):
    regression, targets = fitted(MODELS[0], scatter(1200), with_drift=False), lattice(150, 300, 600)
    results = []
    for workers in (1, 3):
        with limit_workers(workers):
            results.append(Kriging(regression, **search).predict(targets))
    np.testing.assert_array_equal(*results)
    assert Variogram.parse(MODELS[0]).nugget < results[0][1].min()
