"""Killed, interrupted or out of disk in mid-write, the previous output is intact and no partial file has its name."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import geopandas as gpd
import pytest

import geokrige_gis as gk
from tests.io.helpers import clean_fit, contents, soil_frame, written
from tests.support import FIELDS, PH_MODEL, ROOT, SOIL

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGTERM", "SIGINT"])
def test_a_signal_in_mid_write(stop, here):
    words = ["krige", SOIL, "--value", "ph", "--model", PH_MODEL, "--cell-size", "0.1", "--threads", "1", "--overwrite"]
    with subprocess.Popen(
        [sys.executable, "-m", "geokrige_gis", *words, "-o", written("ph.tif", "last year's map")],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an order to ignore interrupts.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not any(each.stat().st_size > 100_000 for each in here.glob(".*/*.tif")):
            time.sleep(0.02)
        process.send_signal(getattr(signal, stop))
        errors = process.stderr.read()
    left = contents(here)
    assert left.pop("ph.tif") == b"last year's map"
    if stop == "SIGKILL":
        assert [name.endswith(".partial") for name in left] == [True]
    else:
        assert (process.returncode, errors, left) == (130, "Error: Cancelled; nothing was written.\n", {})


def test_cancelling_from_python(here):
    def until_writing(*_):
        return not list(here.glob(".*.partial"))

    written("ph.tif", "last year's map")
    with pytest.raises(gk.CancelledError):
        gk.krige(SOIL, value="ph", model=PH_MODEL, cell_size=1, output="ph.tif", overwrite=True, progress=until_writing)
    assert contents(here) == {"ph.tif": b"last year's map"}


@contextmanager
def room_for(size):
    """Python ignores SIGXFSZ, so a write past the limit fails as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["tif", "nc", "gpkg", "shp", "geojson", "fgb", "parquet", "csv", "json"])
def test_a_disk_that_fills_early_midway_or_at_the_last_bytes(suffix, here):
    name, fit = f"out.{suffix}", clean_fit()
    target = {"cell_size": 20} if suffix in ("tif", "nc") else {"at": soil_frame()}

    def write():
        if suffix == "json":
            return fit.save(name, overwrite=True)
        return gk.krige(fit.samples, model=PH_MODEL, **target, output=name, overwrite=True)

    if suffix == "gpkg":
        gpd.read_file(FIELDS).to_file(name, layer="fields")
    write()
    before = contents(here)
    size = max(map(len, before.values()))
    for room in 50, size // 2, size - 2:
        with pytest.raises(gk.WriteError, match="untouched"), room_for(room):
            write()
        assert contents(here) == before
