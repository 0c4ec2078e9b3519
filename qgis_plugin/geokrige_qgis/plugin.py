"""What the plugin adds to QGIS: the provider, a menu, a button and the model panel."""

from __future__ import annotations

from typing import Any

import processing
from processing.core.ProcessingResults import resultsList
from qgis.core import QgsApplication
from qgis.PyQt import sip
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QAction

from .display.notices import name_reports
from .installing.installer import when_installed
from .provider import Provider

_MENU = "&GeoKrige"


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Provider | None = None
        self._actions: list[QAction] = []
        self._panel: Any = None

    def initProcessing(self) -> None:
        """`qgis_process` calls this alone."""
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        resultsList.resultAdded.connect(name_reports)
        panel = self._add_action("Model panel", self._show_panel)
        panel.setObjectName("GeoKrigeModelAction")
        panel.setToolTip("GeoKrige: see and adjust the model of a survey, and map it")
        panel.setIcon(QgsApplication.processingRegistry().providerById("geokrige").icon())
        self._iface.addToolBarIcon(panel)
        self._add_action("Map from point samples…", lambda: processing.execAlgorithmDialog("geokrige:krige"))
        self._add_action("Install the engine…", lambda: processing.execAlgorithmDialog("geokrige:install_engine"))

    def unload(self) -> None:
        if self._actions:
            resultsList.resultAdded.disconnect(name_reports)
        for action in self._actions:
            self._iface.removePluginRasterMenu(_MENU, action)
            self._iface.removeToolBarIcon(action)
            sip.delete(action)
        self._actions.clear()
        if self._panel is not None:
            when_installed.clear()
            self._panel.session.close()
            self._iface.removeDockWidget(self._panel)
            sip.delete(self._panel)
            self._panel = None
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("geokrige")
            self._provider = None

    def _add_action(self, title: str, effect: Any) -> QAction:
        action = QAction(title, self._iface.mainWindow())
        action.triggered.connect(lambda: effect())
        self._iface.addPluginToRasterMenu(_MENU, action)
        self._actions.append(action)
        return action

    def _show_panel(self) -> None:
        if self._panel is None:
            # Not before, since it needs a window.
            from .panel.dock import ModelPanel

            self._panel = ModelPanel(self._iface)
            when_installed.append(self._panel.fit_if_blank)
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self._panel)
        self._panel.setUserVisible(True)
