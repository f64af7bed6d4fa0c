"""How much of the Meuse flood plain is above 500 ppm of zinc, and how sure are we?"""

from pathlib import Path

import geokrige

data = Path(__file__).resolve().parents[1] / "data/meuse"
area, river = data / "area.shp", f"sqrt(distance('{data / 'river.shp'}'))"

model = geokrige.fit(data / "samples.shp", "zinc", transform="log", covariates={"river": river})
simulation = model.simulate(mask=area, cell_size=20, realizations=500)
zone = simulation.zones(area, exceed=500).iloc[0]

whole, above, lower, upper = zone[["area", "area_above_500", "area_above_500_lower", "area_above_500_upper"]] / 10_000
print(f"Of {whole:.0f} ha, {above:.0f} ha is above 500 ppm (95% interval {lower:.0f} to {upper:.0f} ha).")
print(f"The mean is {zone['mean']:.0f} ppm ({zone['mean_lower']:.0f} to {zone['mean_upper']:.0f}).")
