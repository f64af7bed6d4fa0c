"""Spring temperature in Colorado, with elevation from a DEM as a covariate."""

from pathlib import Path

import geokrige

data = Path(__file__).resolve().parents[1] / "data/colorado"

model = geokrige.fit(data / "stations.shp", "tmax", covariates={"elev": data / "dem.tif"})
print(model.summary())

lapse = model.coefficients.loc["elev"] * -1000
print(f"\nIt is {lapse.estimate:.1f} degrees cooler for each km of height ({lapse.upper:.1f} to {lapse.lower:.1f}).")

geokrige.make_map(model, "out/elevation", mask=data / "state.shp", cell_size="2km", overwrite=True)
