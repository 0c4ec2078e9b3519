"""What a user's script would do in QGIS. Arguments and answers are plain data."""

import os
import time
from pathlib import Path
from unittest import mock

import processing
from osgeo import osr
from processing.core.ProcessingConfig import ProcessingConfig
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from processing.tools.dataobjects import createContext
from qgis import core, utils
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QLocale, Qt, QThreadPool
from qgis.PyQt.QtWidgets import QDockWidget

PLUGIN = "geokrige_qgis"
project, registry = core.QgsProject.instance(), core.QgsApplication.processingRegistry()
_ENVIRONMENT = dict(os.environ)
_LOCALE = QLocale()


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.stages, self.percentages = [], [], []
        self.progressChanged.connect(self.percentages.append, Qt.DirectConnection)

    def pushWarning(self, text):
        self.warnings.append(text)

    def setProgressText(self, text):
        self.stages.append(text)

    def told(self):
        return {"log": self.textLog(), "warnings": self.warnings, "stages": self.stages, "progress": self.percentages}


def wait_until(condition):
    while not condition():
        QCoreApplication.processEvents()
        time.sleep(0.01)


def enable_plugin():
    # QGIS 3.22 loses a worker thread whenever a Python algorithm fails in a batch, and a small machine has few.
    QThreadPool.globalInstance().setMaxThreadCount(8)
    # GDAL looks for PROJ's files when it first needs them, which must not be while a test has PROJ_LIB wrong.
    assert osr.SpatialReference().ImportFromEPSG(32755) == 0
    assert utils.loadPlugin(PLUGIN) and utils.startPlugin(PLUGIN)


def disable_plugin():
    assert utils.unloadPlugin(PLUGIN)


def algorithm_ids():
    return sorted(each.id() for each in registry.algorithms() if each.id().startswith("geokrige:"))


def reset(**variables):
    # There is no event loop between calls to dispose of closed dialogs.
    QCoreApplication.sendPostedEvents(None, QEvent.DeferredDelete)
    for layer in project.mapLayers().values():
        # Or QGIS would ask whether to save.
        if layer.isEditable():
            layer.rollBack()
    for designer in utils.iface.openLayoutDesigners():
        designer.close()
    project.clear()
    QLocale.setDefault(_LOCALE)
    utils.iface.messageBar().clearWidgets()
    utils.iface.mainWindow().findChild(QDockWidget, "Temporal Controller").hide()
    os.environ.clear()
    os.environ.update(_ENVIRONMENT, **variables)
    set_python_setting("")


def set_variables(**variables):
    os.environ.update(variables)


def set_python_setting(path):
    ProcessingConfig.setSettingValue("GEOKRIGE_PYTHON", path)


def offered():
    """The parameters, as QGIS has them and as the plugin's table declares them."""
    from geokrige_qgis import provider
    from geokrige_qgis.parameters.table import LEFT_OUT
    from geokrige_qgis.tools import expert

    def described(algorithm, parameter):
        definition = algorithm.parameterDefinition(parameter.id)
        places = {"hidden": definition.FlagHidden, "advanced": definition.FlagAdvanced}
        return {
            "option": parameter.sets,
            "choices": list(getattr(parameter, "choices", ())),
            "place": next((name for name, flag in places.items() if definition.flags() & flag), "main"),
            "help": definition.help(),
        }

    def tool_of(tool):
        algorithm = registry.algorithmById(f"geokrige:{tool.id}")
        parameters = {each.id: described(algorithm, each) for each in (*tool.shown, *tool.hidden)}
        return {"command": tool.command, "group": algorithm.group(), "parameters": parameters}

    tools = {tool.id: tool_of(tool) for tool in provider.TOOLS}
    return {"tools": tools, "expert": tool_of(expert.TOOL), "left_out": LEFT_OUT}


def reworded(text, algorithm):
    from geokrige_qgis import provider
    from geokrige_qgis.display import wording

    return wording.reworded(text, next(each for each in provider.TOOLS if each.id == algorithm), [])


def add_vector(source, name, provider="ogr", *, in_memory=False, subset=None, select=None, crs=None):
    layer = core.QgsVectorLayer(source, name, provider)
    assert layer.isValid()
    if in_memory:
        layer = layer.materialize(core.QgsFeatureRequest())
    if subset:
        assert layer.setSubsetString(subset)
    if select:
        layer.selectByExpression(select)
    if crs is not None:
        layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    return project.addMapLayer(layer).id()


def add_scratch_points(field, values):
    layer = core.QgsVectorLayer(f"Point?crs=EPSG:32755&field={field}", "scratch", "memory")
    for value in values:
        feature = core.QgsFeature(layer.fields())
        feature.setAttributes([value])
        feature.setGeometry(core.QgsGeometry.fromWkt("Point (500000 6000000)"))
        assert layer.dataProvider().addFeature(feature)
    return project.addMapLayer(layer).id()


def add_raster(source, name, *, crs=None, nodata=None):
    layer = core.QgsRasterLayer(source, name)
    assert layer.isValid()
    if crs:
        layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    if nodata:
        layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(*nodata)])
    return project.addMapLayer(layer).id()


def edit_without_saving(layer_id, field, condition, value):
    """Returns the ids of the features changed."""
    layer = project.mapLayer(layer_id)
    layer.startEditing()
    ids = [feature.id() for feature in layer.getFeatures(condition)]
    for each in ids:
        assert layer.changeAttributeValue(each, layer.fields().indexOf(field), value)
    return ids


def columns_of(layer):
    rows = [feature.attributes() for feature in layer.getFeatures()]
    return {name: [row[index] for row in rows] for index, name in enumerate(layer.fields().names())}


def loaded_layers():
    """From the top of the legend down."""

    def described(layer):
        renderer = layer.renderer()
        found = {"name": layer.name(), "source": layer.source(), "renderer": renderer.type()}
        if found["renderer"] == "singlebandpseudocolor":
            items = renderer.shader().rasterShaderFunction().colorRampItemList()
            [band], box = renderer.usesBands(), layer.extent()
            found.update(band=band, stops=[(each.value, each.color.name()) for each in items], width=box.width())
            found["labels"] = [each.label for each in items]
            found["corner"] = layer.dataProvider().block(band, box, layer.width(), layer.height()).value(0, 0)
        if found["renderer"] == "paletted":
            found["labels"] = [each.label for each in renderer.classes()]
        if found["renderer"] in ("graduatedSymbol", "categorizedSymbol"):
            found["labels"] = [each.label() for each in renderer.legendSymbolItems()]
            found["count"] = layer.featureCount()
        if found["renderer"] == "graduatedSymbol":
            classes = [(each.lowerValue(), each.upperValue()) for each in renderer.ranges()]
            found.update(column=renderer.classAttribute(), classes=classes, columns=columns_of(layer))
        return found

    def placed(node):
        entries = utils.iface.layerTreeView().layerTreeModel().layerLegendNodes(node)
        heading = entries[0].data(Qt.DisplayRole) if entries else None
        return {"visible": node.isVisible(), "group": node.parent().name(), "heading": heading}

    return [{**described(node.layer()), **placed(node)} for node in project.layerTreeRoot().findLayers()]


def set_locale(name):
    QLocale.setDefault(QLocale(name))


def help_page(algorithm):
    return registry.algorithmById(algorithm).helpUrl()


def messages():
    return [each.text() for each in utils.iface.messageBar().items()]


def layouts(picture=None):
    """By name: the number of pages, the kinds of item, and the labels as they are printed."""
    found = {}
    for layout in project.layoutManager().printLayouts():
        items = [each for each in layout.items() if isinstance(each, core.QgsLayoutItem)]
        labels = [each.currentText() for each in items if isinstance(each, core.QgsLayoutItemLabel)]
        kinds = sorted({type(each).__name__.partition("Item")[2] for each in items})
        found[layout.name()] = {"pages": layout.pageCollection().pageCount(), "kinds": kinds, "labels": labels}
        if picture:
            assert core.QgsLayoutExporter(layout).renderPageToImage(0, dpi=80).save(picture)
    return found


def as_parameters(plain):
    """{"selected": LAYER} stands for "Selected features only"."""
    return {
        name: core.QgsProcessingFeatureSourceDefinition(value["selected"], True) if isinstance(value, dict) else value
        for name, value in plain.items()
    }


def run(algorithm, *, load=False, **parameters):
    log, results, error = Log(), {}, None
    if isinstance(algorithm, str):
        algorithm = f"geokrige:{algorithm}"
    try:
        runner = processing.runAndLoadResults if load else processing.run
        results = runner(algorithm, as_parameters(parameters), feedback=log)
    except core.QgsProcessingException as exception:
        error = str(exception)
    for name, value in results.items():
        if isinstance(value, core.QgsVectorLayer):
            results[name] = {"provider": value.providerType(), "crs": value.crs().authid(), **columns_of(value)}
    return {"results": results, "error": error, **log.told()}


def run_where_open_files_cannot_be_moved(algorithm, also_open=os.devnull, **parameters):
    """As on Windows."""
    replace = Path.replace

    def refusing(path, target):
        if str(path) in {os.path.realpath(each) for each in Path("/proc/self/fd").iterdir()}:
            raise PermissionError(13, "The file is in use")
        return replace(path, target)

    with open(also_open), mock.patch.object(Path, "replace", refusing):
        return run(algorithm, **parameters)


class _Background:
    """An algorithm in a worker thread, as the dialog runs it."""

    def __init__(self, algorithm, parameters, once_prepared=lambda: None):
        self.log, self.outcome = Log(), None
        self.context = createContext(self.log)
        self.task = core.QgsProcessingAlgRunnerTask(
            registry.algorithmById(f"geokrige:{algorithm}"), parameters, self.context, self.log
        )
        self.task.executed.connect(self._finish)
        once_prepared()
        core.QgsApplication.taskManager().addTask(self.task)

    def _finish(self, ok, results):
        self.outcome = {"ok": ok, "results": results, **self.log.told()}


def run_together(algorithm, parameter_sets):
    runs = [_Background(algorithm, each) for each in parameter_sets]
    wait_until(lambda: all(each.outcome for each in runs))
    return [each.outcome for each in runs]


def run_renaming_layers(algorithm, **parameters):
    """Every layer gets another name between the main thread's part of the run and the worker's."""

    def rename():
        for layer in project.mapLayers().values():
            layer.setName(layer.name() + "_renamed")

    running = _Background(algorithm, as_parameters(parameters), rename)
    wait_until(lambda: running.outcome)
    return running.outcome


def cancel_once_written(algorithm, folder, pattern, **parameters):
    """Press Cancel as soon as a file that matches appears."""
    running = _Background(algorithm, parameters)
    wait_until(lambda: running.outcome or any(Path(folder).glob(pattern)))
    assert running.outcome is None, running.outcome
    pressed = time.monotonic()
    running.task.cancel()
    wait_until(lambda: running.outcome)
    return {**running.outcome, "seconds": time.monotonic() - pressed}


def run_model(samples, polygons, folder):
    """A model, saved and opened again: filter the samples, fit them, and krige polygons with the fitted formula."""
    given, model = core.QgsProcessingModelChildParameterSource, core.QgsProcessingModelAlgorithm("zones", "tests")
    kept, formula = given.fromChildOutput("filter", "OUTPUT"), given.fromChildOutput("fit", "FORMULA")
    steps = {
        "filter": ("native:extractbyexpression", {"INPUT": samples, "EXPRESSION": "carbon IS NOT NULL"}),
        "fit": ("geokrige:fit_model", {"INPUT": kept, "FIELD": "ph", "MODEL_SHAPE": 2}),
        "krige": ("geokrige:krige_polygons", {"INPUT": kept, "FIELD": "ph", "POLYGONS": polygons, "MODEL": formula}),
    }
    for name, (algorithm, values) in steps.items():
        # From the modeller's own dialog, with whatever that stores for widgets left empty.
        dialog = ModelerParametersDialog(registry.createAlgorithmById(algorithm), model)
        step = dialog.createAlgorithm()
        step.setChildId(name)
        for key, value in values.items():
            step.addParameterSources(key, [value if isinstance(value, given) else given.fromStaticValue(value)])
        if name == "krige":
            output = core.QgsProcessingModelOutput("zones")
            output.setChildOutputName("OUTPUT")
            step.setModelOutputs({"zones": output})
        model.addChildAlgorithm(step)
    path, opened = os.path.join(folder, "zones.model3"), core.QgsProcessingModelAlgorithm()
    assert model.toFile(path) and opened.fromFile(path)
    return run(opened, load=True, **{"krige:zones": "TEMPORARY_OUTPUT"})
