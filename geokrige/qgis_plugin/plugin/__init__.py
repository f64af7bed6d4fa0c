"""geokrige's Processing provider for QGIS.

It runs on QGIS 3.22 to 4. So an enum's member is written in full and by its old name, as in
``QgsProcessing.SourceType.TypeRaster``, which both Qt 5 and Qt 6 know, and is never used as a number or a truth.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """Return the plugin. QGIS calls this."""
    from .provider import Plugin

    return Plugin(iface)
