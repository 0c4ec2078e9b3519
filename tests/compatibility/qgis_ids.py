"""Prints the ids that users' QGIS scripts and models hold, as JSON. Run by QGIS's Python, with the plugins' folder."""

import json
import os
import sys

from qgis.core import QgsApplication, QgsProcessingParameterEnum


def drop_down(parameter):
    """The engine's word at each position; None for an entry that has no word."""
    entries = parameter.options() if isinstance(parameter, QgsProcessingParameterEnum) else []
    return [entry.partition(": ")[0] if ": " in entry else None for entry in entries]


def main():
    application = QgsApplication([], False)
    application.initQgis()
    sys.path += [sys.argv[1], os.path.join(application.pkgDataPath(), "python", "plugins")]
    import geokrige_qgis

    plugin = geokrige_qgis.classFactory(None)
    plugin.initProcessing()
    found = {}
    for algorithm in application.processingRegistry().providerById("geokrige").algorithms():
        found[f"{algorithm.id()} outputs"] = [each.name() for each in algorithm.outputDefinitions()]
        found |= {f"{algorithm.id()} {each.name()}": drop_down(each) for each in algorithm.parameterDefinitions()}
    print(json.dumps(found), flush=True)
    # QGIS can crash while Python takes it apart.
    os._exit(0)


if __name__ == "__main__":
    main()
