"""Draw the manual's pictures with geokrige. Run it in the root of a clone."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import geokrige

IMAGES = Path(__file__).with_name("images")


def panels(count, width, height):
    return np.atleast_1d(Figure(figsize=(width, height), layout="constrained").subplots(1, count))


def save(axes, name):
    IMAGES.mkdir(exist_ok=True)
    axes[0].figure.savefig(IMAGES / name, dpi=100)


model = geokrige.fit("data/colorado/stations.shp", "tmax", covariates={"elev": "data/colorado/dem.tif"})
surface, axes = model.predict_grid(mask="data/colorado/state.shp"), panels(2, 12, 4.4)
surface.plot(ax=axes[0])
surface.plot("std_error", axes[1], contours=False)
save(axes, "colorado.png")

river, area = "sqrt(distance('data/meuse/river.shp'))", "data/meuse/area.shp"
model = geokrige.fit("data/meuse/samples.shp", "zinc", transform="log", covariates={"river": river})
axes = panels(1, 6, 3.6)
model.plot("variogram", axes[0])
save(axes, "variogram.png")

surface, axes = model.predict_grid(mask=area, cell_size=10, exceed=500), panels(3, 12, 5)
for layer, ax in zip(("prediction", "std_error", "exceed_500"), axes, strict=True):
    surface.plot(layer, ax, contours=layer == "prediction")
save(axes, "zinc.png")

simulation, axes = model.simulate(mask=area, cell_size=20, realizations=500), panels(3, 11, 4.2)
for number, ax in enumerate(axes[:2]):
    field = simulation.values[number]
    ax.imshow(
        np.where(np.isnan(field), np.nan, field > 500), cmap="Reds", vmin=-0.15, vmax=1.3, interpolation="nearest"
    )
    ax.set_title(f"realisation {number + 1}: above 500 ppm", fontsize=11)
    ax.axis("off")
axes[2].hist((simulation.values > 500).sum(axis=(1, 2)) * 20**2 / 10_000, 25, color="#1f5c8b")
axes[2].set(xlabel="hectares above 500 ppm, in whole cells", ylabel="realisations")
axes[2].spines[["top", "right"]].set_visible(False)
save(axes, "risk.png")

model = geokrige.fit("data/aquifer/heads.csv", "head", crs=32614, units="m", time="date", covariates="season()")
surface, axes = model.predict_grid(times="2022-04-01", change=("2010-04-01", "2022-04-01")), panels(3, 14, 3.2)
titles = {"prediction": "head in 2022 (m)", "change": "change since 2010", "change_std_error": "its standard error"}
for (layer, title), ax in zip(titles.items(), axes, strict=True):
    surface.plot(layer, ax, contours=layer != "change_std_error").set_title(title, loc="left")
save(axes, "change.png")

with TemporaryDirectory() as folder:
    land = "data/sites/dem.tif"
    fit = {"value": "head", "crs": 32614, "units": "m", "covariates": {"land": land}, "ceiling": land}
    look = {"title": "Water table, October 2024", "overlay": "data/sites/stream.geojson"}
    files = geokrige.make_map("data/sites/wells.csv", folder, **fit, **look, like=land, outputs="gradient,figure")
    with Image.open(files["figure_png"]) as page:
        page.convert("RGB").reduce(2).quantize(256, dither=Image.Dither.NONE).save(IMAGES / "figure.png", optimize=True)
