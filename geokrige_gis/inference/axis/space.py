"""The coordinates in which a sum of products is searched: logarithms, each zero at a sensible start."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geokrige_gis.covariance.formula import rounded
from geokrige_gis.covariance.model import Model
from geokrige_gis.covariance.product_covariance import surface_of
from geokrige_gis.covariance.spans import Spacing
from geokrige_gis.covariance.terms.families import FAMILIES
from geokrige_gis.covariance.terms.products import SEASON, Product, Products
from geokrige_gis.inference.parameters import NUGGET, Coordinate, ParameterSpace, Values, product_coordinate
from geokrige_gis.runtime.arrays import Floats

_STRETCH = Coordinate(None, "north_south"), Coordinate(None, "diagonal")
"""One anisotropy serves every term whose geometry is open."""
_MOST_LOG_ELONGATION = 3.0
_USUAL_REACH = 0.25
"""Of the survey's width."""
_USUAL_STEPS = 4.0
_LONGEST = 30.0
"""In widths or durations of the survey."""
_SPREADS = {"scale": 2.0, "axis_scale": 2.0, "shape": 0.8, "axis_shape": 0.8, "deep_ratio": 2.0}
"""Of weak priors on the logarithms, which settle what the data leave open, such as the range of a vanishing term."""
_ELONGATION_SPREAD = 0.6


@dataclass(frozen=True, eq=False)
class ProductSpace(ParameterSpace):
    spacing: Spacing

    @property
    def products(self) -> Products:
        assert self.formula.products
        return self.formula.products

    def with_products(self, terms: list[Product]) -> "ProductSpace":
        return replace(self, formula=replace(self.formula, products=replace(self.products, terms=tuple(terms))))

    @cached_property
    def profiled(self) -> bool:
        return False

    @cached_property
    def owners(self) -> dict[Coordinate, tuple[int, str]]:
        """The term and the parameter of each coordinate that has them."""
        return {
            product_coordinate(self.products, index, name): (index, name)
            for index, term in enumerate(self.products.terms)
            for name in term.parameters
            if name not in term.values and name in ("variance", *_SPREADS)
        }

    @cached_property
    def _bounds(self) -> dict[Coordinate, tuple[float, float]]:
        bounds = {}
        for key, (index, name) in self.owners.items():
            start, low, high = self._range(self.products.terms[index], name)
            bounds[key] = math.log(low / start), math.log(max(high, low) / start)
        if self.anisotropic and any(each.geometry_is_open for each in self.products.terms):
            bounds |= dict.fromkeys(_STRETCH, (-_MOST_LOG_ELONGATION, _MOST_LOG_ELONGATION))
        return bounds | self._noise_bounds()

    def _range(self, term: Product, name: str) -> tuple[float, float, float]:
        """The start, the least and the most. Scales are searched as reaches, which hardly depend on the shape."""
        if shape := {"shape": term.place_shape, "axis_shape": term.along_shape}.get(name):
            return shape.start, *shape.searched
        diameter = self.scales.diameter
        step = self.spacing.step
        share = self.scales.variance / (len(self.products.terms) + 1)
        return {
            "variance": (share, 1e-6 * share, 1e4 * share),
            "scale": (_USUAL_REACH * diameter, self.scales.finest_reach, _LONGEST * diameter),
            "axis_scale": (_USUAL_STEPS * step, step / 5, _LONGEST * self.spacing.extent),
            "deep_ratio": (1.0, 1e-4, 1e4),
        }[name]

    def start(self, values: Values, nugget_share: float) -> Floats:
        return self.position(values | {NUGGET: math.log(nugget_share)})

    def departures(self, position: Floats) -> Floats:
        values = self.values(position)
        found = [values[key] / _SPREADS[name] for key, (_, name) in self.owners.items() if name in _SPREADS]
        return np.array(found + [values[key] / _ELONGATION_SPREAD for key in _STRETCH if key in values])

    def model(self, position: Floats, multiplier: float = 1.0) -> Model:
        values = self.values(position)
        found: list[dict[str, float]] = [{} for _ in self.products.terms]
        for key, (index, name) in self.owners.items():
            found[index][name] = self._range(self.products.terms[index], name)[0] * math.exp(values[key])
        north_south, diagonal = (values.get(key, 0.0) for key in _STRETCH)
        stretch = {
            "azimuth": math.degrees(math.atan2(diagonal, north_south) / 2),
            "ratio": math.exp(-math.hypot(north_south, diagonal)),
        }
        terms = []
        for term, own in zip(self.products.terms, found, strict=True):
            geometry = stretch if term.geometry_is_open else {"azimuth": 0.0, "ratio": 1.0}
            whole = (geometry if term.place in FAMILIES else {}) | own | dict(term.values)
            if "variance" in own:
                whole["variance"] *= multiplier
            if "scale" in own:
                whole["scale"] /= FAMILIES[term.place].reach(whole.get("shape", 1.0)) * math.sqrt(whole["ratio"])
            if "axis_scale" in own and term.along in FAMILIES:
                whole["axis_scale"] /= FAMILIES[term.along].reach(whole.get("axis_shape", 1.0))
            terms.append(term.with_values(whole))
        return replace(super().model(position, multiplier), products=replace(self.products, terms=tuple(terms)))

    def as_printed(self, model: Model) -> Model:
        assert model.products
        terms = []
        for term, asked in zip(model.products.terms, self.products.terms, strict=True):
            values = {name: rounded(each % 180 if name == "azimuth" else each) for name, each in term.values.items()}
            terms.append(term.with_values(values | dict(asked.values)))
        return replace(super().as_printed(model), products=replace(model.products, terms=tuple(terms)))

    def directions(self, position: Floats) -> Floats:
        centre = self.model(position).products
        assert centre
        frames = [np.linalg.inv(surface_of(each).stretch) if each.place in FAMILIES else None for each in centre.terms]

        def basics(moved: Model) -> Floats:
            assert moved.products
            entries = []
            for term, frame in zip(moved.products.terms, frames, strict=True):
                values = term.values
                entries.append(math.log(values["variance"]))
                if frame is not None:
                    stretch = surface_of(term).stretch @ frame
                    entries += [*(stretch.T @ stretch).ravel()[[0, 1, 3]], values.get("shape", 1.0)]
                if term.along not in ("", SEASON):
                    entries += [-2 * math.log(values["axis_scale"]), values.get("axis_shape", 1.0)]
                if term.fades:
                    entries.append(math.log(values["deep_ratio"]))
            return np.array([*entries, moved.nugget, *(math.log(each.variance) for each in moved.effects)])

        step = 1e-4
        moves = step * np.eye(len(position))
        changes = [basics(self.model(position + move)) - basics(self.model(position - move)) for move in moves]
        return np.array(changes) / (2 * step)
