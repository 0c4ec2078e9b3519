"""A real scheduler and two worker processes, on loopback."""

import os
import signal

import cloudpickle
import dask.array
import numpy as np
import pandas as pd
import pytest
import rasterio
from distributed import Client, LocalCluster

import geokrige_gis as gk
from tests.support import ELEVATION, FIELDS, PH_MODEL, SOIL, command_json

OPTIONS = {"value": "ph", "model": PH_MODEL, "covariate": f"height={ELEVATION}"}
# A long strip: many windows, few cells.
EXTENT = "530100,6120500,531100,6120505"
GRID = {"template": FIELDS, "extent": EXTENT, "cell_size": 0.125}


@pytest.fixture(scope="module")
def client():
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        # It drops the model from a worker that waits while the other compiles.
        client.amm.stop()
        yield client


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "ph.tif"
    gk.krige(SOIL, output=path, **OPTIONS, **GRID)
    return pixels(path)


def pixels(path):
    with rasterio.open(path) as raster:
        return raster.read()


def model_arrivals(dask_worker):
    return sum(key.startswith("model-") for entry in dask_worker.transfer_incoming_log for key in entry["keys"])


@pytest.mark.slow
def test_a_map_has_the_local_pixels_and_the_model_travels_once(client, local, here):
    before = sum(client.run(model_arrivals).values())
    words = [each for name, value in (OPTIONS | GRID).items() for each in (f"--{name.replace('_', '-')}", value)]
    command_json("krige", SOIL, *words, "--scheduler", client.scheduler.address, "-o", "ph.tif")
    np.testing.assert_array_equal(pixels("ph.tif"), local)
    # One worker gets it from the scheduler, and hands it to the other.
    assert sum(client.run(model_arrivals).values()) - before == 1


def test_the_surveyed_ground_travels_with_the_grid(client, here):
    options = OPTIONS | {"where": "field IN ('Top paddock', 'Long paddock')", "cell_size": 25, "mask": "samples"}
    gk.krige(SOIL, output="near.tif", **options)
    gk.krige(SOIL, output="far.tif", scheduler=client, **options)
    np.testing.assert_array_equal(pixels("far.tif"), pixels("near.tif"))


@pytest.mark.slow
def test_a_lazy_surface_is_the_eager_one(client, local, here):
    surface = gk.fit(SOIL, **OPTIONS).predict(gk.Grid.from_template(**GRID), chunks=(30, 700))
    assert isinstance(surface["prediction"].data, dask.array.Array)
    assert surface["std_error"].data.chunksize == (30, 700)
    np.testing.assert_array_equal(client.compute(surface.to_array()).result().astype(np.float32), local)
    gk.write_raster(surface.isel(y=slice(35), x=slice(600)), "corner.tif")
    np.testing.assert_array_equal(pixels("corner.tif"), local[:, :35, :600])


@pytest.mark.slow
def test_batch_jobs_are_spread(client, here):
    job = {"samples": SOIL, "value": ["ph", "clay", "nothing"], "model": PH_MODEL, "cell_size": 20}
    remote = gk.batch({"output_folder": "remote", "jobs": [job]}, scheduler=client.scheduler.address)
    assert remote.table.equals(gk.batch({"output_folder": "local", "jobs": [job]}, threads=1).table)
    assert remote.failed == 1
    np.testing.assert_array_equal(pixels("remote/soil_clay.tif"), pixels("local/soil_clay.tif"))


@pytest.mark.slow
def test_a_killed_worker_changes_nothing(client, local, here):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(fraction, stage):
        if stage == "Predicting" and fraction > 0.1 and victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    gk.krige(SOIL, output="ph.tif", scheduler=client, progress=kill_one, **OPTIONS, **GRID)
    assert not victims
    np.testing.assert_array_equal(pixels("ph.tif"), local)


@pytest.mark.slow
def test_workers_are_sent_no_attributes(soil):
    soil["farmer"] = pd.Categorical(["A. Secret"] * len(soil))
    soil.loc[0, "ph"] = np.nan
    fit = gk.fit(soil, value="ph", model="exponential", anisotropy="off", secondary={"clay": None, "carbon": soil})
    grid = gk.Grid.from_template(FIELDS, cell_size=100)
    sent = cloudpickle.dumps(fit.predict(grid, chunks=50, all_variables=True))
    assert b"Secret" not in sent and b"farmer" not in sent
    np.testing.assert_allclose(
        cloudpickle.loads(sent).to_array(), fit.predict(grid, all_variables=True).to_array(), 1e-10
    )
