import html
import os
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import rasterio

import geokrige_gis as gk
from tests.support import ELEVATION, FIELDS, PH_MODEL, SOIL, command

ODD_FILE = "&it's.gpkg" if os.name == "nt" else "<i>it's.gpkg"
ODD_NAME = "<script>document.title='ran'</script> $x^$ & \"pH\""


@pytest.fixture
def page(here, soil):
    soil.loc[:2, "ph"] = np.nan
    soil.rename(columns={"ph": ODD_NAME}).to_file(ODD_FILE, layer="soil")
    options = {"model": PH_MODEL, "template": ELEVATION, "exceed": [-1, 6.5], "covariate": {"height": ELEVATION}}
    gk.krige(ODD_FILE, value=ODD_NAME, output="ph.tif", report="ph.html", **options)
    return here / "ph.html"


@pytest.mark.slow
def test_the_page_stands_alone_and_its_command_repeats_the_run(page):
    text = page.read_text(encoding="utf-8")
    assert [source[:22] for source in re.findall(r'(?:src|href)="([^"]*)', text)] == ["data:image/png;base64,"] * 4
    assert "<li>3 with no value for" in text
    words = shlex.split(html.unescape(re.search("<pre>(.*)</pre>", text)[1]))
    os.rename("ph.tif", "first.tif")
    assert command(*words[1:], "--overwrite").exit_code == 0
    with rasterio.open("first.tif") as first, rasterio.open("ph.tif") as again:
        np.testing.assert_array_equal(first.read(), again.read())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs the Chromium browser")
def test_names_stay_text_in_a_browser(page, tmp_path):
    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    quiet += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        quiet.append("--no-sandbox")
    words = ["chromium", "--headless", *quiet, "--dump-dom", page.as_uri()]
    document = subprocess.run(words, capture_output=True, text=True, check=True, timeout=120).stdout
    assert html.unescape(re.search("<h1>(.*)</h1>", document)[1]) == f"Kriging report: {ODD_NAME}"
    assert not re.search("<(script|i)>", document)


@pytest.mark.slow
def test_a_report_of_polygons_lists_them(here):
    gk.krige(SOIL, value="ph", model=PH_MODEL, blocks=FIELDS, output="fields.csv", report="fields.html")
    assert "<td>Creek flat</td>" in (here / "fields.html").read_text()


@pytest.mark.slow
def test_a_column_covariate_leaves_a_report_without_a_map(here):
    gk.fit(SOIL, value="ph", model=PH_MODEL, covariate="clay").report("ph.html")
    assert "There is no map" in (here / "ph.html").read_text()


def test_figures_show_the_numbers():
    fit = gk.fit(SOIL, value="ph", model="nugget(0.02) + exponential(variance=0.2, scale=100)")
    distances, semivariances = fit.plot_variogram().axes[0].lines[0].get_data()
    np.testing.assert_allclose(semivariances, 0.22 - 0.2 * np.exp(-distances / 100))
    surface = fit.predict(ELEVATION)
    shown = fit.plot_map(surface, levels=[6, 6.5]).axes[0].images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(shown, surface["prediction"] * 0 + np.digitize(surface["prediction"], [6, 6.5]))
    validation = fit.cross_validate()
    dots = validation.plot().axes[1].collections[0].get_offsets()
    np.testing.assert_allclose(dots[:, 1], np.sort(validation.points["z_score"]))
