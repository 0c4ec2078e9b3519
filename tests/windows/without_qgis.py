"""Runs the plugin's own installer and child process, with mocks for QGIS's modules. Prints what came of it as JSON.

Usage: without_qgis.py FOLDER_OF_THE_PLUGIN install HOME PYTHON | map PYTHON OUTPUT | cancel PYTHON OUTPUT
"""

import json
import sys
import tempfile
from pathlib import Path
from unittest.mock import MagicMock


class Refusal(Exception):
    pass


class Feedback:
    def __init__(self, cancel_at=None):
        self.stage, self.cancel_at = "", cancel_at

    def isCanceled(self):
        return self.stage == self.cancel_at

    def setProgressText(self, text):
        self.stage = text
        print(text, file=sys.stderr)

    def __getattr__(self, _):
        return lambda *words: print(*words, file=sys.stderr)


def mock_qgis():
    core, qt = MagicMock(), MagicMock()
    core.QgsProcessingException, core.QgsProcessingAlgorithm = Refusal, object
    core.QgsProcessingMultiStepFeedback = lambda _, feedback: feedback
    core.QgsApplication.prefixPath.return_value = ""
    core.QgsProcessingUtils.tempFolder = tempfile.gettempdir
    qt.QCoreApplication.instance.return_value = None
    qt.QNetworkProxyFactory.systemProxyForQuery.return_value = []
    sys.modules |= {"qgis": core, "qgis.core": core, "qgis.utils": core, "qgis.gui": core}
    sys.modules |= {f"qgis.PyQt{name}": qt for name in ("", ".QtCore", ".QtGui", ".QtNetwork", ".QtWidgets")}
    sys.modules |= {
        f"processing{name}": core for name in ("", ".core", ".core.ProcessingConfig", ".core.ProcessingResults")
    }
    core.ProcessingConfig.getSetting.return_value = None
    return core


def install(home, python):
    from geokrige_qgis.installing.installer import _Installation

    core.QgsApplication.qgisSettingsDirPath.return_value = str(home)
    (home / "geokrige").mkdir(parents=True, exist_ok=True)
    return str(_Installation(home / "geokrige", {}, Feedback(), netcdf=False, small_only=True).ensure_engine(python))


def make_map(python, output, cell_size=20, cancel_at=None):
    from geokrige_qgis.engine.calls import call_engine

    options = {"value": "ph", "cell_size": cell_size, "output": str(output)}
    samples = Path(__file__).parents[2] / "sample_layers" / "soil.gpkg"
    request = {"command": "krige", "argument": str(samples), "options": options}
    return call_engine(python, request, output.parent, Feedback(cancel_at))["result"]


def cancel(python, output):
    return make_map(python, output, cell_size=0.1, cancel_at="Predicting")


if __name__ == "__main__":
    core = mock_qgis()
    plugins, task, *paths = sys.argv[1:]
    sys.path.insert(0, plugins)
    try:
        answer = {"result": {"install": install, "map": make_map, "cancel": cancel}[task](*map(Path, paths))}
    except Refusal as refusal:
        answer = {"error": str(refusal)}
    print(json.dumps(answer))
