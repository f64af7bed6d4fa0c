"""geokrige's Processing provider for QGIS."""

from typing import Any


def classFactory(iface: Any) -> Any:
    """Return the plugin. QGIS calls this."""
    from .provider import Plugin

    return Plugin()
