"""The real QGIS, on a virtual screen, with the plugin unpacked from its ZIP into an empty profile."""

import json
import os
import shutil
import signal
import socket
import subprocess
import zipfile
from contextlib import suppress
from pathlib import Path

INSIDE = Path(__file__).parent / "inside"
PLUGIN = "geokrige_qgis"
PICTURES = os.environ.get("GEOKRIGE_PICTURES") and Path(os.environ["GEOKRIGE_PICTURES"]).absolute()
"""The folder for the manual's screenshots, when they are to be taken again."""
OTHER_QGIS = os.environ.get("GEOKRIGE_QGIS")
"""A conda environment that has QGIS, to test in place of the system's."""
LOCALE = os.environ.get("GEOKRIGE_LOCALE", "en_US")
_SETTINGS = r"""
[locale]
overrideFlag=true
userLocale={locale}
globalLocale={locale}
showGroupSeparator=true
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[qgis]
checkVersion=false
[app]
plugin_installer\checkOnStart=false
"""


class Profile:
    def __init__(self, folder, archive):
        self.root, self.folder = folder, folder / "profiles" / "default"
        self.plugin = self.folder / "python" / "plugins" / PLUGIN
        with zipfile.ZipFile(archive) as packed:
            packed.extractall(self.plugin.parent)
        (self.folder / "QGIS").mkdir()
        (self.folder / "QGIS" / "QGIS3.ini").write_text(_SETTINGS.format(locale=LOCALE))
        # QGIS must start with the system's Python, not the one that runs the tests.
        unwanted = ("PYTHON", "VIRTUAL_ENV", "GEOKRIGE_PYTHON", "QT_")
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
        self.environment |= {"PATH": "/usr/bin:/bin", "LC_ALL": "C.UTF-8", "QGIS_CUSTOM_CONFIG_PATH": str(folder)}
        if OTHER_QGIS:
            # Not under `micromamba run`, which would close the socket to the tests.
            words = [shutil.which("micromamba"), "run", "--prefix", OTHER_QGIS, "env", "--null"]
            listing = subprocess.check_output(words, env=self.environment, text=True)
            self.environment = dict(entry.split("=", 1) for entry in listing.split("\0")[:-1])

    def qgis_process(self, *words):
        # Debian's wrapper passes a flag that the program rejects.
        program = "qgis_process" if OTHER_QGIS else "qgis_process.bin"
        environment = self.environment | {"QT_QPA_PLATFORM": "offscreen"}
        return subprocess.run(
            [program, *map(str, words)], env=environment, cwd=self.root, capture_output=True, text=True, timeout=900
        )


class Desktop:
    """Each function of the modules in `inside/` is a method here."""

    def __init__(self, profile, **variables):
        self.profile, self._log = profile, profile.root / "qgis.log"
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(300)
        self._answers = self._socket.makefile()
        screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1500x950x24"]
        qgis = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", profile.root, "--code", INSIDE / "serve.py"]
        variables |= {"TEST_SOCKET": str(theirs.fileno()), "TEST_CODE": str(INSIDE)}
        with theirs, self._log.open("w") as log:
            self._process = subprocess.Popen(
                [*screen, *qgis],
                env=profile.environment | variables,
                cwd=profile.root,
                pass_fds=[theirs.fileno()],
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def __getattr__(self, function):
        def call(*arguments, **keywords):
            self._socket.sendall(json.dumps([function, arguments, keywords], default=str).encode() + b"\n")
            line = self._answers.readline()
            assert line, f"QGIS ended:\n{self._log.read_text()[-3000:]}"
            answer, failure = json.loads(line)
            assert failure is None, failure
            return answer

        return call

    def close(self):
        self._socket.shutdown(socket.SHUT_RDWR)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(10)
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGTERM)
        self._answers.close()
        self._socket.close()


def local(text):
    """With the decimal mark of the QGIS under test."""
    return text.replace(".", ",") if LOCALE.startswith("de") else text
