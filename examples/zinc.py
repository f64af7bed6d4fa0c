"""Zinc in the Meuse flood plain: its logarithm falls with the root of the distance to the river."""

from pathlib import Path

import geokrige

data = Path(__file__).resolve().parents[1] / "data/meuse"

river = f"sqrt(distance('{data / 'river.shp'}'))"
model = geokrige.fit(data / "samples.shp", "zinc", transform="log", covariates={"river": river})
print(model.summary(), model.validate(), sep="\n\n")

geokrige.make_map(model, "out/zinc", mask=data / "area.shp", cell_size=20, exceed=500, overwrite=True)
