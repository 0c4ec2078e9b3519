"""A column of classes, such as soil types."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geokrige_gis.io.covariates import sorted_labels
from geokrige_gis.io.model_file import names_a_file, read_model
from geokrige_gis.io.sources import plain
from geokrige_gis.io.vectors.layers import Layer
from geokrige_gis.io.vectors.measurements import Measurements
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import InputError, listing, warn

MOST_CLASSES = 50
_RARE = 10
"""With fewer samples, little more than a class's share is known."""


def are_classes(options: Mapping[str, Any]) -> bool:
    """By --family, or by the model file."""
    if names_a_file(options.get("model")) and "family" not in options:
        return read_model(os.fspath(options["model"])).family == "categorical"
    return bool(options.get("family") == "categorical")


def read_classes(layer: Layer, name: str, known: tuple[str, ...]) -> tuple[Measurements, tuple[str, ...]]:
    """Each row's position among the classes, which begin with those `known` from another layer."""
    labels = layer.labels(name)
    if (count := pd.Series(labels).nunique()) > MOST_CLASSES:
        raise InputError(
            f"'{name}' has {count:,} classes; the limit is {MOST_CLASSES}. Merge some; or, if these are measurements, "
            "leave out --family categorical."
        )
    classes = tuple(dict.fromkeys([*known, *sorted_labels(labels)]))
    if len(classes) < 2:
        found = f"'{classes[0]}'" if classes else "empty"
        raise InputError(f"'{name}' is {found} in every row, so there is nothing to map. Choose another column.")
    if twins := [label for label in classes if sum(plain(label) == plain(other) for other in classes) > 1]:
        warn(f"'{name}' has classes that differ only in letter case: {listing(twins)}. Each stands alone.")
    positions = pd.Index(classes).get_indexer(labels)
    return Measurements(np.where(positions < 0, np.nan, positions), None, None, np.ones(len(layer))), classes


def warn_of_rare_classes(name: str, classes: tuple[str, ...], values: Floats) -> None:
    counts = np.bincount(values.astype(np.int64), minlength=len(classes))
    if np.count_nonzero(counts) < 2:
        raise InputError(f"Every usable sample of '{name}' is '{classes[counts.argmax()]}'. Choose another column.")
    if rare := [f"'{label}' ({count})" for label, count in zip(classes, counts, strict=True) if count < _RARE]:
        which = "One class has" if len(rare) == 1 else f"{len(rare)} classes have"
        warn(
            f"{which} under {_RARE} samples: {listing(rare, 8)}. Each is kept, but its probability is rough, and it "
            "will seldom be the likeliest."
        )
