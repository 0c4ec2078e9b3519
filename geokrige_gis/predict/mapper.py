"""The predictions of every value of a result, put together as its tiles or as its table."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import IO, Any, TypeVar

import geopandas as gpd
import numpy as np
from rasterio.windows import Window

from geokrige_gis.fitting.solution import Solution
from geokrige_gis.io.rasters.placed_grid import PlacedGrid
from geokrige_gis.io.rasters.raster_writers import Tile
from geokrige_gis.predict.amounts import Amounts
from geokrige_gis.predict.axis.predictions import AxisPredictions
from geokrige_gis.predict.classes import ClassPredictions
from geokrige_gis.predict.mapped import Mapped
from geokrige_gis.predict.places import Points, Polygons
from geokrige_gis.predict.predictions import Predictions
from geokrige_gis.predict.tables import table_of
from geokrige_gis.predict.tally import Tally
from geokrige_gis.response.compositions import closed, texture_with_probability
from geokrige_gis.runtime.arrays import Floats
from geokrige_gis.runtime.errors import silenced
from geokrige_gis.runtime.sharing import sharing
from geokrige_gis.runtime.workers import Workers
from geokrige_gis.survey.values import warn_of_each

_MOST_BYTES = 4e8
"""Of the values' factors, held together."""
_LARGEST_FACTOR = 6000
_FEW_BANDS = 16
"""A window of more is too large to have several of."""
_Found = TypeVar("_Found")


class Mapper:
    def __init__(self, mapped: Mapped, solutions: Sequence[Solution], workers: Workers) -> None:
        self.mapped = mapped
        self.tallies = [Tally() for _ in solutions]
        """Of each value in the last map or table, once that is finished."""
        self._solutions = solutions
        self._workers = workers

    def predictions(self, owner: int) -> Predictions:
        samples = self._solutions[owner].problem.samples
        kind = ClassPredictions if samples.classes else AxisPredictions if samples.axis else Predictions
        return kind(self._solutions[owner], self.mapped.requests[owner], self._workers)

    def tile(
        self, members: Sequence[Predictions], grid: PlacedGrid, support: str, window: Window
    ) -> tuple[list[Floats], list[Tally]]:
        """Each member's bands."""
        with sharing():
            found = [member.tile(grid, window, support) for member in members]
        return [values for (_, values), _ in found], [tally for _, tally in found]

    def tiles(self, grid: PlacedGrid, support: str) -> Iterator[Tile]:
        """The map, window by window. Warnings and errors about it as a whole come after the last."""
        *earlier, last = self._groups()
        self.tallies = [Tally() for _ in self._solutions]
        with ExitStack() as files:
            spools = [files.enter_context(tempfile.TemporaryFile()) for _ in earlier]
            for owners, spool in zip(earlier, spools, strict=True):
                _write_all(spool, self._bands_by_window(owners, grid, support))
            for parts, window in zip(self._bands_by_window(last, grid, support), grid.windows(), strict=True):
                stored = [np.load(spool) for owners, spool in zip(earlier, spools, strict=True) for _ in owners]
                yield window, self.joined([*stored, *parts])
                del stored, parts
        self.finish(self.tallies)

    def finish(self, tallies: Sequence[Tally]) -> None:
        """With those of the whole map."""
        self.tallies = self._for_each(lambda owner: tallies[owner].reported("cell", self._solutions[owner].problem))

    def _groups(self) -> list[list[int]]:
        """Values whose factors fit in memory together."""
        groups: list[list[int]] = [[]]
        held = 0
        for owner, solution in enumerate(self._solutions):
            size = 16 * min(len(solution.problem.stack), _LARGEST_FACTOR) ** 2
            if groups[-1] and held + size > _MOST_BYTES:
                groups.append([])
                held = 0
            groups[-1].append(owner)
            held += size
        return groups

    def _bands_by_window(self, owners: list[int], grid: PlacedGrid, support: str) -> Iterator[list[Floats]]:
        members = list(map(self.predictions, owners))
        self._workers.begin("Predicting", grid.grid.width * grid.grid.height * sum(own.fields for own in members))
        is_light = not self.mapped.stack and len(self.mapped.names) <= _FEW_BANDS
        stream: Any = self._workers.stream if is_light else map
        for parts, tallies in stream(partial(self.tile, members, grid, support), grid.windows()):
            for owner, tally in zip(owners, tallies, strict=True):
                self.tallies[owner] += tally
            yield parts
            del parts

    def joined(self, parts: list[Floats]) -> Floats:
        """The result's bands, from each value's."""
        if not self.mapped.are_several:
            return parts[0]
        shape = parts[0].shape[1:]
        spans = len(self.mapped.requests[0].spans) or 1
        parts = [part.reshape(spans, len(part) // spans, -1) for part in parts]
        if self.mapped.whole:
            parts += self._close(parts, self.mapped.whole)
        return np.concatenate(parts, axis=1).reshape(-1, *shape)

    def _close(self, parts: list[Floats], whole: float) -> list[Floats]:
        """Make the parts add up, in place. Returns any bands of texture."""
        means, errors = (np.array([part[:, band] for part in parts]) for band in (0, 1))
        summed = closed(means, errors, whole)
        for part, request, own, shift in zip(parts, self.mapped.requests, summed, summed - means, strict=True):
            part[:, 0] = own
            quantiles = [at for at, name in enumerate(request.variables) if name.startswith("quantile_")]
            part[:, quantiles] = (part[:, quantiles] + shift[:, None]).clip(0, whole)
        if not (order := self.mapped.texture):
            return []
        known = np.isfinite(summed[0])
        texture = np.full((2, *known.shape), np.nan, parts[0].dtype)
        classes, chances = texture_with_probability(*(100 / whole * own[order][:, known] for own in (summed, errors)))
        texture[:, known] = classes + 1, chances
        return [texture.transpose(1, 0, 2)]

    def table(self, places: Points | Polygons) -> tuple[gpd.GeoDataFrame, Floats]:
        """Also its bands, with a column for each place."""

        def predict(owner: int) -> tuple[Floats, Amounts | None]:
            own = self.predictions(owner)
            bands = own.at_points(places) if isinstance(places, Points) else own.over_polygons(places)
            self.tallies[owner] = own.tally
            return bands, Amounts.of(own, places) if isinstance(places, Polygons) else None

        parts, amounts = zip(*self._for_each(predict), strict=True)
        bands = self.joined(list(parts))
        return table_of(places, self.mapped, bands, amounts), bands

    def _for_each(self, work: Callable[[int], _Found]) -> list[_Found]:
        if not self.mapped.are_several:
            return [work(0)]
        found = []
        messages = {}
        for owner, solution in enumerate(self._solutions):
            with silenced() as messages[solution.problem.samples.value]:
                found.append(work(owner))
        warn_of_each(messages)
        return found


def _write_all(spool: IO[bytes], windows: Iterable[list[Floats]]) -> None:
    for parts in windows:
        for part in parts:
            np.save(spool, part)
    spool.seek(0)
