"""Network design, against refits with the textbook solver."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geokrige
from geokrige import InputError
from tests.support import ORIGIN, UTM, lattice, points, scatter, textbook_kriging, wells

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
GIVEN = "nugget(0.2) + exponential(psill=1, range=700)"
GRID = {"bounds": (*ORIGIN, *(ORIGIN + 1000)), "cell_size": 125}
CELLS = lattice(8, 62.5, 937.5)
VARIOGRAMS = [GIVEN, "linear(psill=0.002)", "nugget(0.01) + gaussian(psill=1, range=500, azimuth=30, ratio=0.5)"]


def local(layer):
    return layer.to_crs(UTM).get_coordinates().to_numpy() - ORIGIN


def rms(variogram, places, weights=None):
    """Return the error over the cells under a linear trend."""
    variance = textbook_kriging(variogram, places, np.zeros(len(places)), CELLS, places / 1000, CELLS / 1000)[1]
    return np.sqrt(np.average(variance, weights=weights))


def refit_error(model_or_frame, grid=GRID, **options):
    surface = geokrige.fit(model_or_frame, "head", **options).predict_grid(**grid)
    return np.sqrt(np.nanmean(surface.std_error.astype(float) ** 2))


@pytest.mark.parametrize("variogram", VARIOGRAMS)
def test_added_sites_beat_a_greedy_search_and_no_exchange_helps(variogram):
    frame, candidates = wells(12), scatter(25, seed=5)
    model, places = geokrige.fit(frame, "head", variogram=variogram, trend="linear"), local(frame)
    sites = model.design(add=4, candidates=points(candidates), **GRID)
    chosen = local(sites)
    assert sites["rank"].tolist() == [1, 2, 3, 4]
    assert sites.attrs["rms_std_error_before"] == pytest.approx(rms(variogram, places), rel=1e-8)
    expected = [rms(variogram, np.vstack([places, chosen[:k]])) for k in range(1, 5)]
    np.testing.assert_allclose(sites["rms_std_error"], expected, rtol=1e-8)

    def best(network):
        free = [site for site in candidates if np.abs(network - site).sum(axis=1).min() > 1e-6]
        return min((np.vstack([network, site]) for site in free), key=lambda grown: rms(variogram, grown))

    greedy = best(best(best(best(places))))
    exchanged = [best(np.vstack([places, np.delete(chosen, k, axis=0)])) for k in range(4)]
    assert expected[-1] <= min(rms(variogram, network) for network in [greedy, *exchanged]) * (1 + 1e-9)


@pytest.mark.parametrize("variogram", VARIOGRAMS)
def test_dropped_samples_beat_a_greedy_search_and_no_exchange_helps(variogram):
    frame = wells(16, seed=3)
    sites = geokrige.fit(frame, "head", variogram=variogram, trend="linear").design(drop=9, **GRID)
    places, gone = local(frame), sites.index.tolist()
    np.testing.assert_allclose(local(sites), places[gone])

    def without(rows):
        return rms(variogram, np.delete(places, rows, axis=0))

    def next_to_go(rows):
        return min(([*rows, row] for row in range(16) if row not in rows), key=without)

    np.testing.assert_allclose(sites["rms_std_error"], [without(gone[:k]) for k in range(1, 10)], rtol=1e-8)
    greedy = []
    for _ in gone:
        greedy = next_to_go(greedy)
    exchanged = [next_to_go(gone[:k] + gone[k + 1 :]) for k in range(9)]
    assert without(gone) <= min(map(without, [greedy, *exchanged])) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_stated_error_is_that_of_a_refit_whatever_the_options(seed):
    rng = np.random.default_rng(seed)
    # Two samples lie on cells' centres, where the map knows the nugget too.
    frame = points(np.vstack([scatter(18, seed), CELLS[[9, 40]]]), head=rng.uniform(1, 9, 20), sd=rng.uniform(0, 1, 20))
    trend = [{}, {"mean": 4}, {"trend": "quadratic"}, {"covariates": {"wave": lambda x, y: np.sin(x / 300)}}][seed % 4]
    options = {"variogram": GIVEN, "filter_nugget": seed % 3 == 1, "error_column": "sd" if seed > 3 else None, **trend}
    grid = GRID | ({"mask": shapely.Point(ORIGIN + 500).buffer(450)} if seed % 2 else {})
    model = geokrige.fit(frame, "head", **options)
    added, dropped = model.design(add=3, **grid), model.design(drop=10, **grid)
    grown = pd.concat([frame, added.assign(head=5.0, sd=np.sqrt(np.median(frame["sd"] ** 2)))], ignore_index=True)
    assert added["rms_std_error"].iloc[-1] == pytest.approx(refit_error(grown, grid, **options), rel=1e-6)
    left = frame.drop(dropped.index)
    assert dropped["rms_std_error"].iloc[-1] == pytest.approx(refit_error(left, grid, **options), rel=1e-6)


def test_exceed_weights_the_cells_by_the_doubt_and_the_error_is_on_the_kriged_scale():
    places = lattice(4, 100, 900)
    frame = points(places, head=np.exp(places[:, 0] / 100))
    model = geokrige.fit(frame, "head", variogram=GIVEN, trend="linear", transform="log")
    chance = model.predict(points(CELLS), exceed=10)["exceed_10"].to_numpy()
    sites = model.design(add=3, exceed=10, **GRID)
    assert np.abs(local(sites)[:, 0] - 100 * np.log(10)).max() < 125
    expected = rms(GIVEN, np.vstack([places, local(sites)]), chance * (1 - chance))
    assert sites["rms_std_error"].iloc[-1] == pytest.approx(expected, rel=1e-8)


def test_a_search_on_some_cells_is_nearly_as_good_and_states_the_error_of_all(monkeypatch):
    frame, grid = wells(15), GRID | {"cell_size": 25}
    model, candidates = geokrige.fit(frame, "head", variogram=GIVEN), points(scatter(60, 2))
    whole = model.design(add=4, candidates=candidates, **grid)["rms_std_error"].iloc[-1]
    monkeypatch.setattr("geokrige.design.variance._MOST_CELLS_TO_ADD", 200)
    sites = model.design(add=4, candidates=candidates, **grid)
    grown = pd.concat([frame, sites.assign(head=20.0)], ignore_index=True)
    assert sites["rms_std_error"].iloc[-1] == pytest.approx(refit_error(grown, grid, variogram=GIVEN), rel=1e-6)
    assert sites["rms_std_error"].iloc[-1] < 1.003 * whole


def test_on_the_sphere_cells_count_by_their_area():
    random = np.random.default_rng(1)
    frame = points(random.uniform([-180, -70], [180, 70], (20, 2)), 4326, 0, head=random.normal(size=20))
    options = {"variogram": "nugget(0.1) + exponential(psill=1, range=9000km)", "work_crs": "sphere"}
    grid = {"bounds": (-180, -90, 180, 90), "cell_size": "15deg", "out_crs": "EPSG:4326"}
    sites = geokrige.fit(frame, "head", **options).design(add=3, **grid)
    grown = geokrige.fit(pd.concat([frame, sites.assign(head=0.0)], ignore_index=True), "head", **options)
    variances = np.mean(grown.predict_grid(**grid).std_error.astype(float) ** 2, axis=1)
    bands = np.diff(np.sin(np.radians(np.arange(-90, 91, 15))))
    assert sites["rms_std_error"].iloc[-1] == pytest.approx(np.sqrt(np.average(variances, weights=bands)), rel=5e-4)


@pytest.mark.parametrize("out_crs", ["EPSG:4326", "ESRI:54030"])
@pytest.mark.parametrize(
    ("shape", "crs"),
    [
        (shapely.box(150, 20, 220, 50), 4326),
        (shapely.LineString([(150, 20), (220, 50)]), 4326),
        (shapely.LineString([(0, 0), (8e6, 3e6)]), 3832),
        (shapely.Point(0, 0).buffer(3e6), 3031),
    ],
)
def test_candidates_stay_whole_across_the_antimeridian_and_round_a_pole(shape, crs, out_crs):
    frame = points(np.random.default_rng(1).uniform([-180, -70], [180, 70], (20, 2)), 4326, 0, head=np.arange(20.0))
    model = geokrige.fit(frame, "head", variogram="exponential(psill=1, range=9000km)")
    candidates = gpd.GeoDataFrame(geometry=[shape], crs=crs)
    sites = model.design(add=6, candidates=candidates, out_crs=out_crs, cell_size="1000km")
    assert sites.geometry.x.min() < 0 < sites.geometry.x.max()
    x, y = sites.to_crs(crs).get_coordinates().to_numpy().T
    assert shape.distance(shapely.points(x % 360 if crs == 4326 else x, y)).max() < 1e-4 * shape.length


def test_advice_that_could_mislead_is_warned_of():
    frame = wells(8)
    frame = pd.concat([frame, points(np.array([[9000.0, 0], [9000, 0]]), head=[1.0, 2])], ignore_index=True)
    with pytest.warns(geokrige.GeokrigeWarning) as caught:
        assert geokrige.fit(frame, "head", variogram=GIVEN, mean=20).design(drop=1, **GRID).index.tolist() == [8]
    said = " ".join(str(each.message) for each in caught)
    assert "outside the area (row 8)" in said
    assert "row 9 would go too" in said
    with pytest.warns(geokrige.GeokrigeWarning, match="choice is arbitrary"):
        geokrige.fit(frame, "head", variogram="nugget(1)").design(add=1, **GRID)


def test_a_cokriging_model_is_refused():
    frame = wells(20).assign(other=lambda rows: rows["head"] + np.cos(np.arange(20)))
    given = "nugget(psill=[[0.1, 0], [0, 0.5]]) + exponential(psill=[[1, 1], [1, 2]], range=600)"
    with pytest.raises(InputError, match="one variable in space"):
        geokrige.fit(frame, "head", secondary="other", variogram=given).design(drop=1)


def test_keep_protects_a_place_if_any_of_its_rows_matches():
    frame = wells(14).assign(owner="farm")
    first = geokrige.fit(frame, "head", variogram=GIVEN).design(drop=1, **GRID).index[0]
    frame = pd.concat([frame, frame.loc[[first]].assign(owner="state")], ignore_index=True)
    sites = geokrige.fit(frame, "head", variogram=GIVEN).design(drop=11, keep="owner = 'state'", **GRID)
    assert first not in sites.index
    assert set(sites["owner"]) == {"farm"}


def test_the_last_sample_of_a_class_stays():
    frame = wells(12).assign(rare=[1.0] + [0.0] * 11)
    spot = frame.geometry[0]
    covariates = {"rare": lambda x, y: 1.0 * (np.hypot(x - spot.x, y - spot.y) < 1)}
    model = geokrige.fit(frame, "head", variogram=GIVEN, covariates=covariates)
    assert 0 not in model.design(drop=9, **GRID).index
    with pytest.raises(InputError, match=r"only 1 can be chosen.*coefficient"):
        model.design(drop=2, keep="rowid > 1", **GRID)


def test_sites_lie_on_the_lines_and_in_the_polygons_of_the_candidates():
    shapes = [
        shapely.LineString([ORIGIN + 100, ORIGIN + np.array([100, 3000])]),
        shapely.Point(ORIGIN + 800).buffer(10),
    ]
    candidates = gpd.GeoDataFrame({"name": ["road", "yard"], "rank": 7}, geometry=shapes, crs=UTM)
    model = geokrige.fit(wells(10), "head", variogram=GIVEN)
    sites = model.design(add=9, candidates=candidates.to_crs(4326), **GRID)
    assert sites["name"].value_counts().to_dict() == {"road": 8, "yard": 1}
    assert sites.distance(candidates.set_index("name").geometry[sites["name"]], align=False).max() < 0.1
    assert local(sites).max() <= 1000
    assert set(sites["input_rank"]) == {7}


@pytest.mark.parametrize(("west", "width", "work_crs"), [(250, 2, None), (179, 2, None), (20, 350, "sphere")])
def test_sites_and_samples_keep_the_sources_longitudes_also_when_saved(tmp_path, west, width, work_crs):
    xy = np.random.default_rng(2).uniform([west, 10], [west + width, 12], (12, 2))
    frame, grid = points(xy, 4326, 0, head=np.arange(12.0)), {"cell_size": "100km"}
    geokrige.fit(frame, "head", variogram="exponential(psill=1, range=300km)", work_crs=work_crs).save(
        tmp_path / "m.json"
    )
    model = geokrige.load(tmp_path / "m.json")
    gone, new = model.design(drop=8, **grid), model.design(add=4, **grid)
    np.testing.assert_allclose(gone.get_coordinates(), xy[gone.index], atol=1e-7)
    np.testing.assert_allclose(model.samples.get_coordinates(), xy, atol=1e-7)
    assert new.geometry.x.between(west - 10, west + width + 10).all()


def test_the_help_offers_only_what_a_design_takes(cli):
    text = cli("design", "--help").out
    assert "--candidates" in text
    assert "\n  --time" not in text
    assert "Also give the probability" not in text


def test_the_command_writes_the_sources_coordinates_the_curve_and_the_picture(cli, tmp_path):
    frame = wells(20).to_crs(4326)
    pd.DataFrame({"lon": frame.geometry.x, "lat": frame.geometry.y, "head": frame["head"]}).to_csv("w.csv", index=False)
    common = ["w.csv", "--value", "head", "--crs", "EPSG:4326", "--variogram", GIVEN, "--cell-size", 100]
    run = cli("design", *common, "--drop", 3, "--out", "gone.csv", "--plot", "gone.png")
    table = pd.read_csv("gone.csv")
    np.testing.assert_allclose(table[["x", "y"]], frame.get_coordinates().iloc[table["row"] - 1], rtol=1e-12)
    printed = [line.split() for line in run.out.splitlines()[1:-2]]
    assert run.out.split()[-2:] == ["gone.csv", "gone.png"]
    assert [line[1] for line in printed] == ["20", "19", "18", "17"]
    np.testing.assert_allclose([float(line[2]) for line in printed[1:]], table["rms_std_error"], rtol=1e-5)
    assert "textbook" in run.err
    assert (tmp_path / "gone.png").read_bytes().startswith(b"\x89PNG")

    geokrige.fit(frame, "head", variogram=GIVEN).save("model.json")
    cli("design", "model.json", "--add", 2, "--cell-size", 100, "--out", "new.shp")
    assert gpd.read_file("new.shp")["action"].tolist() == ["add", "add"]
    assert 'fieldName="rank"' in (tmp_path / "new.qml").read_text()
    assert (
        "start from the samples"
        in cli("design", "model.json", "--drop", 2, "--keep", "a=1", "--out", "b.csv", status=2).err
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "either --add or --drop"),
        (["--add", 1, "--drop", 1], "either --add or --drop"),
        (["--drop", 10], "at most 7 of the 10 samples can go"),
        (["--drop", 3, "--keep", "rowid > 2"], "at most 2 of the 10 samples can go: --keep protects 8"),
        (["--drop", 3, "--keep", "depth > 2"], "--keep 'depth > 2' cannot be applied"),
        (["--add", 1, "--candidates", "far.gpkg"], "No candidate lies inside the area"),
        (["--add", 11, "--candidates", "wells.gpkg"], "has 10 candidates"),
        (["--add", 1, "--secondary", "head"], "one variable in space, not with --secondary"),
        (["--add", 1, "--keep", "head > 1"], "adding drops none"),
        (["--add", 1, "--indicator", 20, "--exceed", 20], "Drop --exceed"),
    ],
)
def test_what_cannot_be_done_is_refused_before_the_fit(cli, no_fit, tmp_path, words, message):
    wells(10).to_file("wells.gpkg")
    points(scatter(3) + 1500).to_file("far.gpkg")
    assert message in cli("design", "wells.gpkg", "--value", "head", "--out", "sites.csv", *words, status=2).err
    assert not (tmp_path / "sites.csv").exists()
