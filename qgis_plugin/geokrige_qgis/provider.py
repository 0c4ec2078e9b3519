"""The Processing provider, and its one setting."""

from __future__ import annotations

from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsProcessingOutputLayerDefinition, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithm import EngineAlgorithm
from .engine.location import PLUGIN_FOLDER, PYTHON_SETTING, plugin_version
from .installing.installer import InstallEngine
from .tools import cleaning, expert, kriging, simulation, study, tasks, zones

_MODULES = (kriging, tasks, study, simulation, cleaning, zones)
TOOLS = [tool for module in _MODULES for tool in module.TOOLS]


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geokrige"

    def name(self) -> str:
        return "GeoKrige"

    def versionInfo(self) -> str:
        return plugin_version()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(PLUGIN_FOLDER / "icon.svg")

    def load(self) -> bool:
        ProcessingConfig.setGroupIcon(self.name(), self.icon())
        label = "Python that already has the engine (empty: use the installed engine)"
        # Not a file setting: Processing refuses to start once a stored file has gone.
        ProcessingConfig.addSetting(Setting(self.name(), PYTHON_SETTING, label, "", valuetype=Setting.STRING))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.settings.pop(PYTHON_SETTING, None)

    def loadAlgorithms(self) -> None:
        for tool in TOOLS:
            self.addAlgorithm(EngineAlgorithm(tool))
        self.addAlgorithm(expert.ExpertAlgorithm(expert.TOOL))
        self.addAlgorithm(InstallEngine())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """QGIS 4 asks this instead."""
        return [("GTiff", extension) for extension in self.supportedOutputRasterLayerExtensions()]

    def isSupportedOutputValue(self, value: Any, parameter: Any, context: Any) -> tuple[bool, str]:
        """The dialog would take FILE.gpkg|layername=NAME for an unknown format."""
        text = value.sink.staticValue() if isinstance(value, QgsProcessingOutputLayerDefinition) else value
        if parameter.type() == "sink" and ".gpkg|layername=" in str(text).lower():
            return True, ""
        return super().isSupportedOutputValue(value, parameter, context)
