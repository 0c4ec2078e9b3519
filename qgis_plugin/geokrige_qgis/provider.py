"""The plugin, its Processing provider and the provider's one setting."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import cleaning_tools, simulation_tools, study_tools, tools, zone_tools
from .algorithm import EngineAlgorithm
from .engine_location import PLUGIN_FOLDER, PYTHON_SETTING, plugin_version
from .installer import InstallEngine

TOOLS = (*tools.TOOLS, *study_tools.TOOLS, *simulation_tools.TOOLS, *cleaning_tools.TOOLS, *zone_tools.TOOLS)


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
        self.addAlgorithm(InstallEngine())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        """`qgis_process` calls this alone."""
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("geokrige")
            self._provider = None
