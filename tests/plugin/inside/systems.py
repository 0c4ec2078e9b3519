"""The installer's parts, as if on another system."""

import contextlib
import subprocess
import sys
from pathlib import Path
from unittest import mock

from qgis.core import QgsNetworkAccessManager, QgsSettings
from qgis.PyQt.QtNetwork import QNetworkProxy


def pythons_found(platform, variables, executable="", base_prefix="/nowhere", macos_folders=()):
    from geokrige_qgis.installing import pythons

    with (
        mock.patch.multiple(sys, platform=platform, executable=executable, base_prefix=base_prefix),
        mock.patch.object(pythons, "MACOS_FOLDERS", macos_folders),
    ):
        return {"outside": pythons.outside_qgis(variables), "inside": pythons.inside_qgis()}


def proxy_for_downloads(**settings):
    """With QGIS's own settings changed for the moment."""
    from geokrige_qgis.installing.network import qgis_proxy

    try:
        for name, value in settings.items():
            QgsSettings().setValue(f"proxy/{name}", value)
        QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
        return qgis_proxy()
    finally:
        QgsSettings().remove("proxy")
        QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()


def commands_that_stop_a_deaf_program_on_windows():
    from geokrige_qgis.engine import child_process

    deaf = subprocess.Popen(["/bin/sleep", "60"])
    with mock.patch.object(sys, "platform", "win32"), mock.patch.object(subprocess, "run") as run:
        child_process._stop(deaf)
    return [[Path(call.args[0][0]).name, *call.args[0][1:]] for call in run.call_args_list], deaf.pid, deaf.poll()


def a_working_folder_outlives_a_file_that_cannot_be_deleted():
    from geokrige_qgis.engine.calls import working_folder

    with contextlib.ExitStack() as late, working_folder() as folder:
        (folder / "samples.gpkg").touch()
        late.enter_context(mock.patch("os.unlink", side_effect=PermissionError(13, "The file is in use")))
    return (folder / "samples.gpkg").exists()


def install_behind_a_proxy_script(host, port):
    """Returns the hosts that the script was asked about."""
    from actions import run
    from geokrige_qgis.installing import network

    with mock.patch.object(network, "QNetworkProxyFactory") as factory:
        factory.systemProxyForQuery.return_value = [QNetworkProxy(QNetworkProxy.HttpProxy, host, port)]
        assert run("install_engine")["error"] is None
    return [call.args[0].url().host() for call in factory.systemProxyForQuery.call_args_list]
