"""Kriging from GIS files to finished maps.

Examples
--------
>>> import geokrige
>>> model = geokrige.fit("data/meuse/samples.shp", "zinc", transform="log")
>>> surface = model.predict_grid(cell_size=40, mask="data/meuse/area.shp")
>>> surface.prediction.shape
(104, 78)
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from geokrige.errors import GeokrigeError, GeokrigeWarning, InputError, OutputError
from geokrige.version import __version__

if TYPE_CHECKING:
    from geokrige.gis.grid.cells import Grid
    from geokrige.jobs.runner import run_job
    from geokrige.mapping.maps import make_map
    from geokrige.mapping.realizations import make_simulation
    from geokrige.model.estimator import KrigingRegressor as KrigingRegressor
    from geokrige.model.fitting import fit, load
    from geokrige.model.model import Model
    from geokrige.model.predict.simulation import Simulation
    from geokrige.model.predict.surface import Surface
    from geokrige.model.validate.validation import Validation
    from geokrige.variogram.model import Variogram

__all__ = [
    "GeokrigeError",
    "GeokrigeWarning",
    "Grid",
    "InputError",
    "Model",
    "OutputError",
    "Simulation",
    "Surface",
    "Validation",
    "Variogram",
    "__version__",
    "fit",
    "load",
    "make_map",
    "make_simulation",
    "run_job",
]
if find_spec("sklearn"):  # without that extra, `import *` and help() must still work
    __all__ += ["KrigingRegressor"]

# Imported on first use, so that the command line starts at once and the array layers load no GIS library.
_HOMES = {
    "Grid": "gis.grid.cells",
    "KrigingRegressor": "model.estimator",
    "Model": "model.model",
    "Simulation": "model.predict.simulation",
    "Surface": "model.predict.surface",
    "Validation": "model.validate.validation",
    "Variogram": "variogram.model",
    "fit": "model.fitting",
    "load": "model.fitting",
    "make_map": "mapping.maps",
    "make_simulation": "mapping.realizations",
    "run_job": "jobs.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'geokrige' has no attribute {name!r}")
    return getattr(import_module(f"geokrige.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
