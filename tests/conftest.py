"""Fixtures for the whole suite."""

import gc
import os
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import scipy.linalg  # noqa: F401 - so that its BLAS is loaded, and limited too
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from tests.support import ROOT

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    """The tests run side by side already, and an idle BLAS thread spins."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session", autouse=True)
def _rare_garbage_collection():
    """Searching the libraries' objects over and over would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _no_einsum_over_nothing():
    """Over an empty axis, as of a model with no trend, einsum reads stray memory, and now and then gives NaN."""
    einsum = np.einsum

    def checked(*operands, **options):
        found = einsum(*operands, **options)
        is_ours = sys._getframe(1).f_globals["__name__"].startswith("geokrige_gis.")
        assert not (is_ours and np.size(found) and 0 in map(np.size, operands)), "use vecdot or @ here"
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np, "einsum", checked)
        yield


@pytest.fixture(autouse=True)
def _one_thread_for_small_fits(request, monkeypatch):
    """Their threads would mostly wait for each other. The other folders test the default of one to a core."""
    if request.path.parent.name in {
        "tests",
        "inference",
        "fitting",
        "validation",
        "specification",
        "jobs",
        "reports",
        "io",
        "zoning",
        "plots",
    }:
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"A skip is a failure in CI: {report.longrepr[-1]}"
    return report


def _shared(name):
    folder = Path(os.environ.get("GEOKRIGE_SHARED", ROOT.parent / "shared")) / name
    if not folder.is_dir():
        pytest.skip(f"needs the public {name} files in {folder}; set GEOKRIGE_SHARED to their parent folder")
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of real surveys."""
    return _shared("data")


@pytest.fixture(scope="session")
def cases():
    """The folder of small synthetic surveys in awkward forms."""
    return _shared("cases")


@pytest.fixture(scope="session")
def covariate_surveys():
    """The folder of real surveys with covariates, classes and textures."""
    return _shared("covariates")


@pytest.fixture(scope="session")
def reference():
    """The folder of gstat's answers."""
    return _shared("reference")


@pytest.fixture(scope="session")
def meuse(data):
    frame = gpd.read_file(data / "meuse.gpkg")
    return frame.assign(log_zinc=np.log(frame["zinc"]))


@pytest.fixture
def soil():
    return gpd.read_file(ROOT / "sample_layers" / "soil.gpkg")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """In parallel, a file stays on one process with its fixtures, and the QGIS tests share one QGIS."""
    for item in items:
        shares_qgis = item.path.parent.name == "plugin"
        if shares_qgis:
            item.add_marker(pytest.mark.slow)
        item.add_marker(pytest.mark.xdist_group("qgis" if shares_qgis else item.path.stem))
