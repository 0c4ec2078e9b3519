"""The treatments of a trial, for readings that a lag has moved into another plot."""

from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.survey.tracks.cleaning import Findings
from geokrige_gis.survey.tracks.lag import time_before


def labels_after_lag(findings: Findings, labels: Any, rows: Integers, values: Floats) -> Any:
    """The labels of the kept `rows`, which have these `values`, from those of every row.

    A label that was joined by position belongs to the ground, and one that was logged with the value belongs to the
    reading. The file does not say which, so the one that explains the moved readings better is taken.
    """
    assert findings.route is not None
    reading = findings.route.reading
    passes = findings.route.passes
    codes, names = pd.factorize(labels)
    logged = np.flatnonzero((reading >= 0) & (codes >= 0))
    on_ground = np.full(len(passes), -1)
    on_ground[reading[logged]] = codes[logged]
    own = codes[rows]
    moved = on_ground[passes.nearest(time_before(passes, findings.lag or 0.0)[reading[rows]])]
    moved = np.where((moved < 0) | (own < 0), own, moved)
    same = moved == own
    if same.all():
        return labels[rows]
    means = pd.Series(values[same]).groupby(own[same]).mean().reindex(range(len(names))).to_numpy()
    gain = (values - means[own]) ** 2 - (values - means[moved]) ** 2
    return np.append(names, [None])[moved] if np.nansum(gain) > 0 else labels[rows]
