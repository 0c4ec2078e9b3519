"""The plugin's parameters against the engine's options, and the request that they make."""

import re
import shutil
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import geopandas as gpd
import pytest
from pyproj import Transformer

from geokrige_gis.cli.commands import COMMANDS
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.response.transform import _NAMED_POWERS
from tests.support import ELEVATION, FIELDS, SOIL

JOB = {"INPUT": SOIL, "FIELD": "ph", "OUTPUT": "TEMPORARY_OUTPUT"}

DECLARED = {name.upper(): option for command in COMMANDS.values() for name, option in command.flags.items()}
ENGINE_CHOICES = {
    # A drop-down for an option with no default begins with "not set".
    **{
        name: (*[None] * (each.default is None), *each.choices)
        for name, each in DECLARED.items()
        if each.choices and not each.repeats
    },
    "MODEL_SHAPE": ("auto", *FAMILIES.keys() - {"de_wijs"}),  # It needs a radius, and so a formula.
    "TRANSFORM": (*_NAMED_POWERS, "boxcox"),
}
# Users' scripts and models hold these positions. Later entries may follow them.
PROMISED_ORDER = {
    "ANISOTROPY": "auto on off",
    "CENSORED": "None half limit drop",
    "CROSS_MODEL": "full separable shared convolved",
    "DECIMAL": "None . ,",
    "ESTIMATOR": "classical robust",
    "KIND": "binned cloud map",
    "LAYOUT": "close-pairs lattice random infill",
    "METHOD": "reml ml wls bayes",
    "FAMILY": "gaussian poisson binomial categorical",
    "MODEL_SHAPE": "auto matern exponential spherical gaussian circular powered_exponential wave linear power",
    "NUGGET_MODE": "include filter exact",
    "REFIT": "auto always never",
    "SUPPORT": "point cell",
    "TRANSFORM": "none log sqrt boxcox",
    "TREND": "constant linear quadratic",
}


@pytest.fixture(scope="module")
def offered(desktop):
    return desktop.offered()


def test_every_command_has_a_tool_and_every_option_is_offered_or_left_out_with_a_reason(offered):
    everywhere = set()
    for name, command in COMMANDS.items():
        options = {flag.name for panel in command.panels.values() for flag in panel}
        tools = [tool for tool in offered["tools"].values() if tool["command"] == name]
        assert tools, f"No tool runs '{name}'"
        given = {each["option"] for tool in tools for each in tool["parameters"].values()} - {"argument"}
        assert options - offered["left_out"].keys() <= given <= options, name
        everywhere |= options
    assert offered["left_out"].keys() <= everywhere
    assert all(offered["left_out"].values())


def test_drop_downs_hold_the_engines_choices_in_the_promised_order(offered):
    parameters = [each for tool in offered["tools"].values() for each in tool["parameters"].items()]
    menus = [(name, each["choices"]) for name, each in parameters if each["choices"]]
    assert {name for name, _ in menus} == ENGINE_CHOICES.keys()
    for name, choices in menus:
        assert set(choices) == set(ENGINE_CHOICES[name]), name
        # Its default came after its first entry was released.
        assert name not in DECLARED or name == "TRANSFORM" or choices[0] == DECLARED[name].default, name
        promised = PROMISED_ORDER.get(name, "").split()
        assert list(map(str, choices[: len(promised)])) == promised


def test_a_layer_and_a_field_are_enough(offered, request_of):
    assert all(each["help"] for tool in offered["tools"].values() for each in tool["parameters"].values())
    assert request_of("krige", **JOB)["options"].keys() == {"value", "output", "overwrite"}


def places(tool, place):
    return [name for name, each in tool["parameters"].items() if each["place"] == place]


def test_each_tool_shows_little_and_the_expert_tool_hides_nothing(offered):
    everything = {*places(offered["expert"], "main"), *places(offered["expert"], "advanced")}
    for name, tool in offered["tools"].items():
        assert len(places(tool, "main")) <= 8 and len(places(tool, "advanced")) <= 15 and tool["group"], name
        assert set(places(tool, "hidden")) <= everything, name
    assert not places(offered["expert"], "hidden")


def test_the_expert_tool_asks_what_the_tasks_own_tool_would(offered, request_of, tmp_path):
    tasks = offered["expert"]["parameters"]["TASK"]["choices"]
    common = {"INPUT": SOIL, "FIELD": "ph", "NOISE": 3, "CHAINS": 2}
    for task, kind, name, more in (
        ("krige", "RASTER", "a.tif", {"SUPPORT": 1}),
        ("krige_polygons", "FEATURES", "a.shp", {"POLYGONS": FIELDS}),
        ("fit_model", "MODEL", "a.json", {"PROFILE": "lambda"}),
        ("variogram", "TABLE", "a.csv", {"KIND": 1}),
        ("design_additions", "FEATURES", "a.gpkg", {"BOUNDARY": FIELDS, "COUNT": 3}),
    ):
        outputs = {"OUTPUT_RASTER": "TEMPORARY_OUTPUT", f"OUTPUT_{kind}": tmp_path / name}
        asked = request_of("expert", TASK=tasks.index(task), **common, **more, **outputs)
        assert asked == request_of(task, **common, **more, OUTPUT=tmp_path / name) and "options" in asked, task
    assert "(FOLDS) has no part in the task" in request_of("expert", **common, FOLDS=3, OUTPUT_RASTER="a.tif")
    assert "(POINTS) must be given for the task" in request_of("expert", TASK=1, **common)


def test_a_task_tool_insists_on_what_makes_its_task(request_of):
    assert "needs “Field with the time of each reading” (TRACKS) or" in request_of("krige_tracks", **JOB)
    assert request_of("krige_tracks", **JOB, TRACKS_IN_ROW_ORDER=True)["options"]["tracks"] == "rows"
    assert request_of("krige_tracks", **JOB, TRACKS_BY_POSITION=True)["options"]["tracks"] == "positions"
    assert request_of("krige_areas", **JOB | {"INPUT": FIELDS})["options"]["sample_support"] == "area"
    assert "(SECONDARY) or" in request_of("cokrige", **JOB)
    assert request_of("cokrige", **JOB, SECONDARY=["clay"])["options"]["secondary"] == ["clay"]


@pytest.mark.parametrize(
    ("engines", "ours"),
    [
        ("--cell-size must be above 0.", "“Cell size” must be above 0."),
        ("Try --transform log.", "Try “Transform” = log.\n“Transform” (TRANSFORM) is under Advanced."),
        ("Give --crs none.", "Give “Coordinates are plain distances, with no CRS”.\n“Coordinates are plain"),
        ("Add --tracks time to allow", "Add “Field with the time of each reading” = time to allow\n“Field with the"),
        ("Leave out --seed.", "Leave out “Random seed”.\n“Random seed” (SEED) is in the tool “Any task, with every"),
        ("--noise gaussian trusts every reading.", "Setting “Wild readings” to gaussian trusts every reading."),
        ("No column 'a --seed b' in the field's layer.", "No column 'a --seed b' in the field's layer."),
    ],
)
def test_messages_name_parameters_and_not_flags(desktop, engines, ours):
    assert desktop.reworded(engines, "krige").startswith(ours)


def test_the_plugin_can_be_switched_off_and_on(qgis):
    ids = qgis.algorithm_ids()
    promised = "krige", "krige_polygons", "krige_points", "fit_model", "validate", "install_engine"
    promised += "variogram", "compare", "design", "design_additions", "batch"
    promised += "simulate", "simulate_polygons", "simulate_points"
    assert {f"geokrige:{name}" for name in promised} <= set(ids)
    qgis.disable_plugin()
    assert qgis.algorithm_ids() == []
    qgis.enable_plugin()
    assert qgis.algorithm_ids() == ids


@pytest.mark.parametrize(
    ("parameters", "options"),
    [
        ({"MEAN": 0, "SEED": 3, "MAX_DISTANCE": 2.5}, {"mean": 0, "seed": 3, "max_distance": 2.5}),
        ({"MEAN": None, "MODEL": " ", "CRS": "", "MASK": None, "FACTOR_RASTERS": [], "SWAP_XY": False}, {}),
        ({"COVARIATE_RASTERS": None, "EXCEED": [""]}, {}),
        ({"TRANSFORM": 0, "NOISE": 3, "BOUNDS": "0,14"}, {"transform": "none", "noise": "robust", "bounds": "0,14"}),
        ({"TRANSFORM": 4, "CENSORED": 4}, {"censored": "model"}),
        ({"TRANSFORM": 3, "BOXCOX_LAMBDA": 0.25}, {"transform": "boxcox:0.25"}),
        ({"NODATA": "-99,9; no data, -1", "DECIMAL": 2}, {"nodata": ["-99,9", "no data", "-1"], "decimal": ","}),
        ({"EXCEED": "5.5, 6 7", "QUANTILE": [0.1, 0.9]}, {"exceed": [5.5, 6, 7], "quantile": [0.1, 0.9]}),
        ({"EXCEED": 0, "NEIGHBORS": 32}, {"exceed": [0], "neighbors": "32"}),
        ({"CRS": "EPSG:4326", "WORKING_CRS": "EPSG:32755"}, {"crs": "EPSG:4326", "working_crs": "EPSG:32755"}),
        ({"PLAIN_COORDINATES": True, "SWAP_XY": True}, {"crs": "none", "swap_xy": True}),
        ({"FACTOR_RASTERS": [ELEVATION]}, {"factor": [f"elevation={ELEVATION}"]}),
        (
            {"COVARIATE_RASTERS": [ELEVATION], "SECONDARY_COVARIATE": "clay:carbon"},
            {"covariate": [f"elevation={ELEVATION}", "clay:carbon"]},
        ),
        ({"EXTENT": "1,2,30,40"}, {"extent": [1, 30, 2, 40]}),
        ({"MASK_TO_SAMPLES": True}, {"mask": "samples"}),
    ],
)
def test_parameters_become_options(request_of, parameters, options):
    asked = request_of("krige", **JOB, **parameters)["options"]
    assert {name: asked[name] for name in asked.keys() - {"value", "output", "overwrite"}} == options


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"EXCEED": "6,5,4"}, "cannot be '6,5,4'"),
        ({"BOXCOX_LAMBDA": 0.5}, "needs the transform boxcox"),
        ({"MODEL": "matern", "MODEL_SHAPE": 2}, "“Shape of the model” and “Model formula” cannot both be set"),
        ({"CRS": "EPSG:4326", "PLAIN_COORDINATES": True}, "cannot both be set"),
        ({"MASK": FIELDS, "MASK_TO_SAMPLES": True}, "cannot both be set"),
        ({"CRS": "EPSG:999999"}, "is not a CRS that QGIS knows"),
        ({"WHERE": "ph >"}, "is not a valid expression"),
        ({"WHERE": '"acidity" > 1'}, '"acidity", which is no field'),
        ({"WHERE": "to_int(field) > 1"}, "fails at feature id 1"),
        ({"WHERE": "ph > 99"}, "No feature of 'soil' is left"),
        ({"COVARIATE_RASTERS": [FIELDS]}, "COVARIATE_RASTERS"),
        ({"TREND": 7}, "TREND"),
    ],
)
def test_bad_parameters_are_refused_before_the_engine_starts(request_of, parameters, message):
    error = request_of("krige", **JOB, **parameters)
    assert message in error
    assert "Traceback" not in error


@pytest.mark.parametrize(
    ("locale", "typed", "meant"),
    [
        ("de_DE", "4,8; 1500; 0.025", [4.8, 1500, 0.025]),
        ("de_DE", "1.500,5; 1.000.000, 2,5", [1500.5, 1e6, 2.5]),
        ("de_DE", [1.125, "1,125"], [1.125, 1.125]),
        ("de_DE", "1.500; 1.000; 500", "'1.500', which may mean 1500 or 1,5"),
        ("fr_FR", "1 500; 2 000", "'1 500', which may be one number or two"),
        ("en_US", "1.500; 100 200", [1.5, 100, 200]),
        ("en_US", "1,500; 500", "cannot be '1,500; 500'"),
    ],
)
def test_numbers_are_the_locales_or_are_refused(qgis, request_of, locale, typed, meant):
    qgis.set_locale(locale)
    in_rows = typed if isinstance(typed, list) else typed.split("; ")
    for rates in {"RATES": typed}, {"RATE_TABLE": [*in_rows, ""]}:
        asked = request_of("zones", MAPS=[ELEVATION], OUTPUT="memory:", **rates)
        assert meant.partition(";")[0] in asked if isinstance(meant, str) else asked["options"]["rates"] == meant


def test_a_decimal_comma_serves_beside_units_too(qgis, request_of):
    qgis.set_locale("de_DE")
    assert request_of("zones", MAPS=[ELEVATION], MIN_AREA="0,5ha", OUTPUT="memory:")["options"]["min_area"] == "0.5ha"
    asked = request_of("krige", **JOB, BOUNDS="0,5; 9,5", AT_DEPTH="0-0,3; 0,3-0,6; 0-30,30-60")["options"]
    assert (asked["bounds"], asked["at_depth"]) == ("0.5,9.5", ["0-0.3", "0.3-0.6", "0-30,30-60"])


def test_every_tool_has_help_that_leads_to_the_manual(qgis):
    for algorithm in qgis.algorithm_ids():
        page = Path(url2pathname(urlsplit(qgis.help_page(algorithm)).path))
        for link in re.findall(r'href="(.*?)"', page.read_text(encoding="utf-8")):
            assert "<h1" in page.with_name(link).read_text(encoding="utf-8"), algorithm


def test_an_extent_is_converted_to_the_crs_that_the_engine_reads_it_in(request_of, soil, tmp_path):
    box = soil.to_crs(4326).total_bounds
    extent = "{},{},{},{} [EPSG:4326]".format(*box[[0, 2, 1, 3]])
    expected = Transformer.from_crs(4326, 32755, always_xy=True).transform_bounds(*box)
    assert request_of("krige", **JOB, EXTENT=extent)["options"]["extent"] == pytest.approx(expected, abs=0.01)
    soil.buffer(50).to_crs(4326).to_file(template := tmp_path / "degrees.gpkg")
    assert request_of("krige", **JOB, EXTENT=extent, TEMPLATE=template)["options"]["extent"] == pytest.approx(box)


def test_values_are_not_rounded_to_their_fields_declared_precision(qgis, fake_engine, tmp_path):
    fake_engine(f"import shutil; shutil.copy(request['argument'], {str(tmp_path)!r}); send(result={{}}, summary='')")
    qgis.run("fit_model", INPUT=qgis.add_scratch_points("z:double(4,1)", [0.01234]), FIELD="z")
    assert list(gpd.read_file(tmp_path / "scratch.gpkg")["z"]) == [0.01234]


def test_an_input_is_never_replaced(qgis, request_of, tmp_path):
    samples, heights = shutil.copy(SOIL, tmp_path), shutil.copy(ELEVATION, tmp_path)
    selection = {"selected": qgis.add_vector(samples, "soil", select="ph > 6")}
    for algorithm, parameters in (
        ("validate", {"INPUT": samples, "OUTPUT": samples}),
        ("validate", {"INPUT": selection, "OUTPUT": f"ogr:dbname='{samples}' table=\"soil\" (geom)"}),
        ("krige", {"TEMPLATE": qgis.add_raster(heights, "dem", crs="EPSG:28355"), "OUTPUT": heights}),
    ):
        assert "is an input, and inputs are never replaced" in request_of(algorithm, **JOB | parameters)
