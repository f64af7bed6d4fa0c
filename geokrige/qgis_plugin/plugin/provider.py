"""Registers the algorithms, and the setting that says where geokrige is."""

from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithms import DesignNetwork, MakeMap, Predict, Validate
from .program import SETTING


class Provider(QgsProcessingProvider):
    """The geokrige entry in the Processing toolbox."""

    def id(self) -> str:
        return "geokrige"

    def name(self) -> str:
        return "geokrige"

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        title = "The geokrige program (leave empty to look for it)"
        ProcessingConfig.addSetting(Setting(self.name(), SETTING, title, "", valuetype=Setting.FILE))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in (MakeMap(), Predict(), Validate(), DesignNetwork()):
            self.addAlgorithm(algorithm)


class Plugin:
    """What QGIS loads."""

    def __init__(self, iface: Any) -> None:
        self.iface, self.provider = iface, Provider()
        self.menu: Any = None

    def initProcessing(self) -> None:
        registry = QgsApplication.processingRegistry()
        if registry.providerById(self.provider.id()) is None:
            registry.addProvider(self.provider)

    def initGui(self) -> None:
        from .menu import Menu

        self.initProcessing()
        self.menu = Menu(self.iface)

    def unload(self) -> None:
        if self.menu:
            self.menu.unload()
        QgsApplication.processingRegistry().removeProvider(self.provider)
