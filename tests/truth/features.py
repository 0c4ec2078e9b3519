"""Surveys with any set of features, drawn from a field that can be evaluated anywhere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import special

from tests.support import areas, layer

OPTIONS = {
    "--time": {"time": "t"},
    "--depth": {"depth": "top,bottom"},
    "--secondary": {"secondary": "sensor"},
    "--family poisson": {"family": "poisson", "exposure": "size"},
    "--noise robust": {"noise": "robust"},
    "--vary": {"vary": "variance"},
    "--varying-coefficient": {"varying_coefficient": "rate"},
    "--sample-support area": {"sample_support": "area"},
    "--barriers": {"barriers": areas(shapely.LineString([(500, -900), (500, 1900)]))},
    "--tracks": {"tracks": "second"},
    "--covariate-effect flexible": {"covariate": "rate", "covariate_effect": "flexible"},
    "--family binomial": {"family": "binomial", "trials": "size"},
    "--random-effect": {"random_effect": "batch"},
    "--error-variance": {"error_variance": "error"},
    "--transform": {"transform": "log"},
    "--censored model": {"censored": "model"},
    "--bounds": {"bounds": "0,"},
    "--method wls": {"method": "wls"},
    "--method bayes": {"method": "bayes"},
    "--approximation vecchia": {"approximation": "vecchia"},
    "--approximation low-rank": {"approximation": "low-rank"},
    "--approximation markov": {"approximation": "markov"},
}
NOISE = 0.2
_WAVES = 400
_SIZE = 25
_HORIZONS = np.array([[0, 10], [10, 30], [30, 60]])


class Waves:
    """A sum of cosines that is all but Gaussian: a Matérn 3/2 in the plane, times exponentials in time and depth."""

    def __init__(self, generator, scale=np.inf, time_scale=np.inf, depth_scale=np.inf):
        plane = generator.normal(size=(2, _WAVES)) / np.sqrt(generator.chisquare(3, _WAVES)) / scale
        self._frequencies = np.vstack([plane, generator.standard_cauchy((2, _WAVES)) / [[time_scale], [depth_scale]]])
        self._phases = generator.uniform(0, 2 * np.pi, _WAVES)
        self._sizes = generator.normal(size=_WAVES) * np.sqrt(2 / _WAVES)

    def __call__(self, rows):
        """Averaged from each row's top to its bottom."""
        places = np.column_stack([rows.x, rows.y, rows.t, (rows.top + rows.bottom) / 2])
        thinning = np.sinc(np.outer(rows.bottom - rows.top, self._frequencies[3]) / (2 * np.pi))
        return np.cos(places @ self._frequencies + self._phases) * thinning @ self._sizes


@dataclass(frozen=True)
class Site:
    """A square kilometre, and a survey of it that has these features."""

    features: tuple[str, ...]
    seed: int = 0
    places: int = 60

    @property
    def options(self):
        return {name: value for feature in self.features for name, value in OPTIONS[feature].items()}

    @property
    def spans(self):
        """The options that ask for the time and depth of `within`."""
        wanted = {"--time": ("at_time", 2), "--depth": ("at_depth", "10-30")}
        return dict(wanted[feature] for feature in self.features if feature in wanted)

    @cached_property
    def _waves(self):
        generator = np.random.default_rng([self.seed, 0])
        scales = {"lasting": (200,), "beyond": (200,), "slope": (300,), "sensor": (150,)}
        scales |= {"course": (np.inf, 3), "changing": (200, 3), "profile": (np.inf, np.inf, 60)}
        scales |= {"layered": (200, np.inf, 40)}
        return {name: Waves(generator, *own) for name, own in scales.items()}

    def _latent(self, rows):
        parts = {name: waves(rows) for name, waves in self._waves.items()}
        pattern = np.where((rows.x > 500) & ("--barriers" in self.features), parts["beyond"], parts["lasting"])
        pattern += 0.5 * (
            parts["changing"] * ("--time" in self.features) + parts["layered"] * ("--depth" in self.features)
        )
        pattern *= np.exp((rows.x.to_numpy() / 1000 - 0.5) * 1.2 * ("--vary" in self.features))
        shared = parts["course"] * ("--time" in self.features) + parts["profile"] * ("--depth" in self.features)
        response = (1 + 0.7 * parts["slope"]) * rows.rate.to_numpy() * ("--varying-coefficient" in self.features)
        return pattern + 0.5 * shared + response + self._curve(rows)

    def _curve(self, rows):
        """Of the primary variable alone."""
        return np.cos(1.5 * rows.rate.to_numpy()) * ("--covariate-effect flexible" in self.features)

    def _in_units(self, latent):
        if "--family binomial" in self.features:
            return special.expit(latent)
        if {"--family poisson", "--transform"} & set(self.features):
            return np.exp(1 + latent / 2)
        return 10 + latent

    def _noise(self, generator, count):
        return generator.normal(0, NOISE, count)

    def targets(self, count=40):
        """Points, and what a new measurement at each would read; for counts, the rate."""
        generator = np.random.default_rng([self.seed, 1])
        rows = _rows(generator.uniform(50, 950, (count, 2)), rate=generator.normal(size=count))
        rows["t"] = generator.integers(4, size=count)
        rows[["top", "bottom"]] = _HORIZONS[generator.integers(3, size=count)]
        return _layer(rows), self._in_units(self._latent(rows) + self._noise(generator, count))

    def within(self, west, south, side):
        """A square, and its true average at `spans`."""
        steps = (np.arange(15) + 0.5) * side / 15
        rows = _rows(np.stack(np.meshgrid(west + steps, south + steps), axis=-1).reshape(-1, 2))
        noise = self._noise(np.random.default_rng(0), (200, len(rows)))
        square = areas(shapely.box(west, south, west + side, south + side), rate=[0.0])
        return square, self._in_units(self._latent(rows) + noise).mean()

    @cached_property
    def survey(self):
        generator = np.random.default_rng([self.seed, 2])
        rows = self._layout(generator)
        count = len(rows)
        rows["rate"] = generator.normal(size=count)
        latent = self._latent(rows)
        if "--sample-support area" in self.features:
            corners = [(east, north) for east in (-20, 0, 20) for north in (-20, 0, 20)]
            latent = np.mean([self._latent(rows.assign(x=rows.x + dx, y=rows.y + dy)) for dx, dy in corners], axis=0)
        shared = latent - self._curve(rows)
        rows["sensor"] = 5 + 0.9 * shared + 0.4 * self._waves["sensor"](rows) + self._noise(generator, count)
        rows["batch"] = generator.integers(5, size=count)
        rows["error"] = generator.uniform(0, NOISE**2, count)
        rows["size"] = _SIZE
        latent += generator.normal(0, 0.3, 5)[rows.batch] * ("--random-effect" in self.features)
        latent += generator.normal(0, rows.error**0.5) * ("--error-variance" in self.features)
        # On a mesh or on knots, --tracks only cleans the readings, and warns that it does.
        is_expanded = {"--barriers", "--approximation markov", "--approximation low-rank"} & set(self.features)
        has_offsets = "--tracks" in self.features and not is_expanded
        latent += generator.normal(0, 0.15, 20)[rows.y.to_numpy(int) // 100] * has_offsets
        rows["v"] = self._read(latent + self._noise(generator, count), generator)
        if "--secondary" in self.features:
            rows["v"] = rows.v.where(rows.place % 4 > 0)
        survey = _layer(rows)
        if "--sample-support area" in self.features:
            return survey.assign(geometry=survey.buffer(30, cap_style="square"))
        return survey

    def _layout(self, generator):
        if "--tracks" in self.features:
            along = np.arange(20, 1000, 40.0)
            points = [(x, 100.0 * row + 50) for row in range(10) for x in along[:: -1 if row % 2 else 1]]
            return _rows(np.array(points), second=np.arange(len(points)) + np.arange(len(points)) // len(along) * 20)
        repeated = bool(self.spans)
        rows = _rows(generator.uniform(0, 1000, (self.places * (2 - repeated) * 2 // 3, 2)))
        if "--time" in self.features:
            rows = pd.concat(rows.assign(t=time) for time in ((0, 2) if "--depth" in self.features else range(4)))
        if "--depth" in self.features:
            rows = pd.concat(rows.assign(top=top, bottom=bottom) for top, bottom in _HORIZONS)
        return rows.reset_index(drop=True)

    def _read(self, latent, generator):
        values = self._in_units(latent)
        if "--family poisson" in self.features:
            return generator.poisson(_SIZE * values)
        if "--family binomial" in self.features:
            return generator.binomial(_SIZE, values)
        values[len(values) * 5 // 8] += 12 * ("--noise robust" in self.features)
        if "--censored model" in self.features:
            limit = np.quantile(values, 0.15).round(2)
            return np.where(values < limit, f"<{limit}", values.round(5).astype(str))
        return values


def _rows(points, rate=0.0, **columns):
    table = {"x": points[:, 0], "y": points[:, 1], "t": 2, "top": 10, "bottom": 30, "rate": rate}
    return pd.DataFrame({**table, "place": np.arange(len(points)), **columns})


def _layer(rows):
    return layer(rows[["x", "y"]].to_numpy(), **rows.drop(columns=["x", "y"]).to_dict("list"))
