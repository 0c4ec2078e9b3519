"""Started by `qgis --code`: carries out the tests' calls until they hang up."""

import faulthandler
import json
import os
import socket
import sys
import traceback

from qgis.PyQt.QtCore import QTimer


def serve():
    sys.path.insert(0, os.environ["TEST_CODE"])
    try:
        import actions
        import dialogs
        import panel
        import systems

        functions = {**vars(actions), **vars(dialogs), **vars(panel), **vars(systems)}
        connection = socket.socket(fileno=int(os.environ["TEST_SOCKET"]))
        for line in connection.makefile():
            name, arguments, keywords = json.loads(line)
            # A message box or a deadlock would otherwise hold up every later test.
            faulthandler.dump_traceback_later(int(os.environ.get("TEST_PATIENCE", 150)), exit=True, file=2)
            try:
                answer = functions[name](*arguments, **keywords), None
            except Exception:
                answer = None, traceback.format_exc()
            faulthandler.cancel_dump_traceback_later()
            connection.sendall(json.dumps(answer, default=str).encode() + b"\n")
    except Exception:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(0)


QTimer.singleShot(0, serve)
