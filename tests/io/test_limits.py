"""Past a limit, the refusal comes before the memory is taken."""

import json
import os
import subprocess
import sys

import pytest

from tests.io.helpers import refused
from tests.support import ROOT, SOIL

resource = pytest.importorskip("resource", reason="needs POSIX limits")

REFUSALS = {
    "table bytes": "over 1 GB",
    "table rows": "more than 5,000,000 rows",
    "table columns": "more than 16,384 columns",
    "line length": "over 20,000,000 characters",
    "layer rows": "more than 5,000,000 rows",
    "workbook": "unpacks to over 1 GB",
    "archive": "unpacks to over 8 GB",
    "cells": "limit is 500,000,000 cells",
    "template cells": "limit is 10,000,000,000",
    "cells in memory": "straight to a file",
    "vertices": "limit is 10,000,000",
    "formula length": "at most 5,000",
    "formula structures": "at most 8",
    "formula nesting": "formula",
    "model file": "under 50,000,000 bytes",
    "all neighbours": "--neighbors all takes at most",
    "many neighbours": "--neighbors can be at most",
    "categories": "the limit is 200",
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    # Each thread reserves address space, which would count against the cap on a machine with many cores.
    settings = {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "2"}
    process = subprocess.run(
        [sys.executable, "-c", "import geokrige_gis, tests.io.capped as jobs; jobs.main()"],
        cwd=folder,
        env=os.environ | settings,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9)),
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    assert not list(folder.glob("*map.tif*"))
    return json.loads(process.stdout)


@pytest.mark.slow
@pytest.mark.parametrize("limit", REFUSALS)
def test_each_refusal_under_a_cap_of_2_gb(limit, outcomes):
    assert REFUSALS[limit] in outcomes[limit]


def test_a_layer_is_counted_before_it_is_read(monkeypatch):
    monkeypatch.setattr("geokrige_gis.io.vectors.vector_reader.MOST_ROWS", 172)
    refused("more than 172 features", SOIL)
