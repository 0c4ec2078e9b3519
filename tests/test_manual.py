"""Every example in the README and the manual runs, and every link leads somewhere."""

import re
import runpy
import shlex
import shutil

import geopandas as gpd
import pytest
from geopandas.testing import assert_geodataframe_equal

from tests.support import ROOT, SOIL, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [each for each in PAGES if examples(each) and not each.stem.startswith("qgis")], ids=lambda page: page.stem
)
def test_examples_run(page, here, request):
    if page.stem == "rongelap":
        (here / "data").mkdir()
        for path in request.getfixturevalue("data").glob("rongelap*"):
            shutil.copy(path, "data")
    shutil.copytree(ROOT / "sample_layers", "sample_layers")
    names = {}
    for language, text in examples(page):
        if language == "toml":
            (here / "jobs.toml").write_text(text)
        elif language == "python":
            exec(text, names)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                result = command(*words)
                assert (program, result.exit_code) == ("geokrige", 0), result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [each for each in targets if not (page.parent / each).exists()] == []


@pytest.mark.slow
def test_the_sample_layers_are_what_their_script_makes(tmp_path):
    runpy.run_path(str(ROOT / "sample_layers" / "make_layers.py"))["main"](tmp_path)
    assert_geodataframe_equal(gpd.read_file(tmp_path / "soil.gpkg"), gpd.read_file(SOIL), check_less_precise=True)


@pytest.mark.slow
def test_the_demo_writes_a_map_a_picture_and_a_report(tmp_path):
    runpy.run_path(str(ROOT / "sample_layers" / "demo.py"))["main"](tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ph.html", "ph.png", "ph.tif"]
