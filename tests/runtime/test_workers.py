import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import geokrige_gis as gk
from geokrige_gis.runtime.workers import Workers
from tests.support import ELEVATION, SOIL


def test_results_keep_their_order_also_when_tasks_start_tasks():
    with Workers(3) as workers:
        found = list(
            workers.stream(lambda n: workers.map(lambda m: sum(workers.map(abs, range(m))), range(n)), range(8))
        )
    assert found == [[m * (m - 1) // 2 for m in range(n)] for n in range(8)]


def test_a_failure_reaches_the_caller_and_blas_is_restored():
    with Workers():
        pass
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with pytest.raises(ZeroDivisionError), Workers(2) as workers:
            workers.map(lambda n: 1 / n, range(-50, 50))
        assert threadpool_info() == before


@pytest.mark.slow
def test_progress_runs_in_the_callers_thread_and_never_goes_back(here, capsys):
    calls = []
    gk.krige(
        SOIL,
        value="ph",
        template=ELEVATION,
        output="ph.tif",
        progress=lambda *call: calls.append((*call, threading.get_ident())),
    )
    assert {thread for *_, thread in calls} == {threading.get_ident()}
    for name in "Fitting the model", "Predicting":
        fractions = [fraction for fraction, stage, _ in calls if stage == name]
        assert fractions == sorted(fractions)
        assert fractions[-1] == pytest.approx(1)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize("last", ["Fitting the model", "Predicting", "Writing the report"])
def test_cancelling_at_any_stage_leaves_nothing(here, last):
    with pytest.raises(gk.CancelledError):
        gk.krige(
            SOIL,
            value="ph",
            model="exponential",
            cell_size=20,
            output="ph.tif",
            report="ph.html",
            progress=lambda _, stage: stage != last,
        )
    assert not list(here.iterdir())
