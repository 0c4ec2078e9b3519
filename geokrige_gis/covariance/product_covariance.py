"""A sum of products, made ready for the compiled kernels."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from geokrige_gis.covariance import product_kernels as columns
from geokrige_gis.covariance.kernels import Kernel
from geokrige_gis.covariance.model import Structure
from geokrige_gis.covariance.spans import AT_STATIONS
from geokrige_gis.covariance.tables import ROWS, correlation_table, shape_derivative_table
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.products import METRIC, SEASON, STATION, Product, Products
from geokrige_gis.runtime.arrays import Floats, floats

SAME_PLACE_SHARE = 1e-7
"""Of the survey's width. Places closer than this are one station: far above the rounding of a reprojection."""
_FIRST_LOADING = 4


def surface_of(term: Product) -> Structure:
    """The factor between places, with unit variance."""
    values = term.values
    return Structure(term.place, 1.0, values["scale"], values.get("shape", 1.0), values["azimuth"], values["ratio"])


def direction_count(term: Product) -> int:
    """The rows that `product_derivatives` writes for it."""
    return 1 + 4 * (term.place in FAMILIES) + 2 * (term.along not in ("", SEASON)) + term.fades


class ProductCovariance:
    def __init__(self, products: Products, diameter: float) -> None:
        self.terms = products.terms
        self._thinnest = products.thinnest
        self._diameter = diameter

    @cached_property
    def _layout(self) -> tuple[Floats, Any, list[tuple[str, float, bool]]]:
        """The kernel's terms and kinds; and each table's family, shape, and whether it is of intervals."""
        numbers = np.zeros((len(self.terms), 6))
        kinds = np.zeros((len(self.terms), 7), np.int64)
        kinds[:, : columns.FIRST] = columns.PRODUCT, columns.NONE, columns.NONE
        kinds[:, columns.AVERAGED] = self._thinnest > 0
        tables: list[tuple[str, float, bool]] = []
        feature = _FIRST_LOADING
        for term, row, kind in zip(self.terms, numbers, kinds, strict=True):
            row[0] = term.values["variance"]
            row[5] = term.values.get("axis_scale", math.inf) ** -2
            if term.place == STATION:
                row[[1, 4]] = 1 / (SAME_PLACE_SHARE * self._diameter)
                kind[columns.PLACE] = columns.SAME_PLACE
            elif term.place:
                row[1:5] = surface_of(term).stretch.ravel()
                kind[columns.PLACE] = len(tables)
                tables.append((term.place, term.values.get("shape", 1.0), False))
            if term.along == METRIC:
                kind[columns.ALONG] = columns.JOINED
            elif term.along in FAMILIES:
                kind[columns.ALONG] = len(tables)
                tables.append((term.along, term.values.get("axis_shape", 1.0), self._thinnest > 0))
            if _has_loadings(term):
                kind[columns.FIRST] = feature
                kind[columns.LAST] = feature + 1 + (term.along == SEASON)
                kind[columns.DEEP] = kind[columns.LAST] * term.fades
                feature = kind[columns.LAST] + term.fades
        return numbers, kinds, tables

    def kernel(self, empty: Kernel) -> Kernel:
        numbers, kinds, wanted = self._layout
        tables = np.array([correlation_table(*each) for each in wanted]).reshape(-1, ROWS, 4)
        directions = sum(map(direction_count, self.terms))
        return empty._replace(terms=numbers, kinds=kinds, tables=tables, shape_tables=tables, directions=directions)

    def shape_tables(self) -> Floats:
        wanted = self._layout[2]
        tables = np.zeros((len(wanted), ROWS, 4))
        for table, each in zip(tables, wanted, strict=True):
            if FAMILIES[each[0]].shape:
                table[:] = shape_derivative_table(*each)
        return tables

    def features(self, coordinates: Floats) -> Floats:
        found = [coordinates[:, :2], *self._middles_and_halves(coordinates)]
        for term in filter(_has_loadings, self.terms):
            found.append(self.loadings(term, coordinates))
            if term.fades:
                found.append(_deepness(term, found[1]) / 2)
        return floats(np.column_stack(found))

    def loadings(self, term: Product, coordinates: Floats) -> Floats:
        """A column for each of the term's independent fields: two for a season, and otherwise one."""
        middles, halves = self._middles_and_halves(coordinates)
        size = coordinates[:, AT_STATIONS] if term.place == STATION else np.ones(len(coordinates))
        if term.fades:
            size = size * term.values["deep_ratio"] ** (_deepness(term, middles) / 2)
        if term.along != SEASON:
            return size[:, None]
        turns = 2 * np.pi * middles / term.values["period"]
        size = size * np.sinc(2 * halves / term.values["period"])
        return np.column_stack([size * np.cos(turns), size * np.sin(turns)])

    def _middles_and_halves(self, coordinates: Floats) -> tuple[Floats, Floats]:
        low, high = coordinates[:, 2:4].T
        return (low + high) / 2, np.maximum(high - low, self._thinnest) / 2


def one_term(kernel: Kernel, index: int, factor: str = "both") -> Kernel:
    """The kernel of one term; of its factor in "space", or of the rest on the "axis"; or "joined", with no loadings."""
    numbers = kernel.terms[index : index + 1].copy()
    kinds = kernel.kinds[index : index + 1].copy()
    if factor == "space":
        numbers[0, 0] = 1.0
        kinds[0, columns.ALONG : columns.DEEP] = columns.NONE, 0, 0
    elif factor == "axis":
        kinds[0, columns.PLACE] = columns.NONE
    elif factor == "joined":
        kinds[0, columns.FIRST : columns.DEEP] = 0
    return kernel._replace(terms=numbers, kinds=kinds)


def _has_loadings(term: Product) -> bool:
    return term.fades or term.place == STATION or term.along == SEASON


def _deepness(term: Product, depths: Floats) -> Floats:
    """From 0 at the surface towards 1, so that the variance levels off below the deepest sample."""
    return np.asarray(np.abs(depths) / (np.abs(depths) + term.values["half_depth"]))
