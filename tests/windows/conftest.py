"""These need the Windows that `wine.sh` makes, which has no Visual C++ Redistributable."""

import os

collect_ignore = ["without_qgis.py", *([] if "WINEDLLOVERRIDES" in os.environ else ["test_plugin_on_windows.py"])]
