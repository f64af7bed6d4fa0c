"""Heads in a synthetic well field: a regional slope, less a cone of drawdown around a pumping centre."""

from pathlib import Path

import geokrige

data = Path(__file__).resolve().parents[1] / "data/wellfield"

cone = f"drawdown('{data / 'pumps.shp'}', radius=3km)"
model = geokrige.fit(data / "wells.shp", "head", trend="linear", covariates={"plant": cone})
print(model.summary())

effect = model.effect("plant", data / "pumps.shp").iloc[0]
print(f"\nAt the plant, pumping changes the head by {effect.effect:.1f} m ({effect.lower:.1f} to {effect.upper:.1f}).")

geokrige.make_map(model, "out/drawdown", cell_size=100, contour_interval=1, overwrite=True)
