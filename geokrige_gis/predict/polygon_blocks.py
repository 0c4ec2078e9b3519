"""Polygons as blocks of nodes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from geokrige_gis.covariance.sites import Sites
from geokrige_gis.io.vectors.polygons import lattice_nodes
from geokrige_gis.kriging.averages.blocks import Block
from geokrige_gis.predict.design_matrix import covariate_columns, usable_targets
from geokrige_gis.predict.places import Polygons
from geokrige_gis.predict.tally import PROBES, Reach
from geokrige_gis.problem.problem import Problem
from geokrige_gis.runtime.arrays import Floats, Integers
from geokrige_gis.runtime.errors import counted, warn

_LEAST_NODES = 400
_MOST_NODES = 1_500_000
_MOST_COVARIATE_NODES = 250_000
_MOST_ENTRIES = 12_000_000
"""Of the nodes' design, which many covariates make wide."""
_NODES_PER_SAMPLE = (12, 60)
"""Twelve keep the integration error near 1% of the standard error; small surveys can afford more."""
_AFFORDABLE_NODES = 200_000


def _nearest(shapes: Any, points: Floats) -> Any:
    return shapely.STRtree(shapes).nearest(shapely.points(points))


def near_polygon(index: Any, shape: Any) -> Any:
    """The points of a k-d tree that lie in the square around a polygon."""
    bounds = np.reshape(shape.bounds, (2, 2))
    return np.array(index.query_ball_point(bounds.mean(axis=0), np.ptp(bounds, axis=0).max() / 2, p=np.inf), np.int64)


@dataclass(frozen=True, eq=False)
class Batch:
    """The nodes of some polygons, end to end."""

    rows: list[int]
    sizes: Integers
    nodes: Sites
    shares: Floats

    @classmethod
    def of(cls, blocks: dict[int, Block]) -> Self:
        each = [block.nodes for block in blocks.values()]
        nodes = replace(Sites.joined(each), design=np.vstack([own.design for own in each]), variables=each[0].variables)
        shares = np.concatenate([block.shares for block in blocks.values()])
        return cls(list(blocks), np.array(list(map(len, each))), nodes, shares)

    def means(self, values: Floats) -> Floats:
        """From a column for each node to one for each polygon."""
        return np.add.reduceat(values * self.shares, np.cumsum(self.sizes) - self.sizes, axis=1)


class BlockBuilder:
    """Cuts polygons into nodes: enough for the samples inside, with covariates averaged at their own resolution."""

    def __init__(self, problem: Problem, places: Polygons) -> None:
        self._problem = problem
        self._places = places
        self._columns = covariate_columns(problem, (places.parts or places).layer)
        self._nodes_per_sample = np.clip(_AFFORDABLE_NODES / len(problem.data), *_NODES_PER_SAMPLE)
        if problem.data.has_axis:
            # It is places that need nodes around them, however often each was sampled.
            self._nodes_per_sample = _NODES_PER_SAMPLE[0] * len(problem.data.gaps) / len(problem.data)
        rows = np.flatnonzero(~shapely.is_missing(places.shapes))
        # Neighbours in turn, so that they find their tiles' systems still cached.
        west, south, _, north = shapely.bounds(places.shapes[rows]).T
        self.rows = rows[np.lexsort((west, np.floor(south / (3 * np.median(north - south)))))].tolist()
        self.coverage = np.zeros(len(places.shapes))
        """The share of each polygon built so far that has every covariate, barriers aside."""
        self.open_share = np.ones(len(places.shapes))
        """The share that lies in no barrier."""
        self._reaches: dict[int, Reach] = {}

    @property
    def reach(self) -> Reach:
        """Of the polygons built so far, each with the same weight."""
        return sum((reach for _, reach in sorted(self._reaches.items())), Reach())

    def block(self, row: int) -> Block | None:
        shape = self._problem.specification.barriers.open_part(self._places.shapes[row])
        self.open_share[row] = shape.area / self._places.shapes[row].area
        if not shape.area:
            return None
        width = max(self._problem.data.design.shape[1], 1)
        count = min(
            max(_LEAST_NODES, self._nodes_per_sample * self._samples_within(shape)), _MOST_NODES, _MOST_ENTRIES / width
        )
        block = self._nodes(row, shape, count)
        probes = max(PROBES // len(self.rows), 4)
        self._reaches[row] = Reach.of(self._problem, block.nodes, 1.0, probes) if block else Reach()
        finer = min(4 * shape.area / self._covariate_cell_area, _MOST_COVARIATE_NODES, _MOST_ENTRIES / width)
        if block is None or finer <= count or (fine := self._nodes(row, shape, finer)) is None:
            return block
        shift = fine.shares @ fine.nodes.design - block.shares @ block.nodes.design
        return replace(block, nodes=replace(block.nodes, design=block.nodes.design + shift))

    def batches(self, rows: list[int]) -> Iterator[Batch]:
        """Of those rows that have nodes."""
        blocks: dict[int, Block] = {}
        entries = 0
        for row in rows:
            if block := self.block(row):
                blocks[row] = block
                entries += len(block.nodes) * (block.nodes.design.shape[1] + 20)
            if blocks and (entries > _MOST_ENTRIES / 4 or row == rows[-1]):
                yield Batch.of(blocks)
                blocks, entries = {}, 0

    def warn_of_gaps(self) -> None:
        if (cut := (self.open_share > 0) & (self.open_share < 0.99)).any():
            worst = int(np.argmin(np.where(cut, self.open_share, 1)))
            warn(
                f"A barrier covers part of {counted(int(cut.sum()), 'polygon')}, whose results are of the rest: as "
                f"little as {self.open_share[worst]:.0%} at {self._places.layer.place(worst)}."
            )
        if (partial := (self.coverage > 0) & (self.coverage < 0.99)).any():
            worst = int(np.argmin(np.where(partial, self.coverage, 1)))
            warn(
                f"A covariate is missing in part of {counted(int(partial.sum()), 'polygon')}, whose means are of the "
                f"rest: as little as {self.coverage[worst]:.0%} at {self._places.layer.place(worst)}."
            )

    def _nodes(self, row: int, shape: Any, count: float) -> Block | None:
        points, fills, side = lattice_nodes(shape, count)
        # The middle of a lattice cell's open part may lie in a barrier.
        clear = ~self._problem.specification.barriers.hold(points)
        points = points[clear]
        fills = fills[clear]
        parts = self._places.parts
        owners = row if not (parts and self._columns) else _nearest(parts.shapes, points)
        columns = {name: column[owners] for name, column in self._columns.items()}
        nodes, kept = usable_targets(self._problem, points, columns)
        self.coverage[row] = fills[kept].sum() / fills.sum()
        return Block(nodes, fills[kept] / fills[kept].sum(), side * np.eye(2)) if len(nodes) else None

    def _samples_within(self, shape: Any) -> int:
        data = self._problem.data
        near = near_polygon(data.index, shape)
        if len(near) * self._nodes_per_sample <= _LEAST_NODES:
            return 0
        # A copy, since preparing a geometry changes it and threads may share one.
        own = shapely.force_2d(shape)
        shapely.prepare(own)
        return int(shapely.contains_xy(own, *data.points[near].T).sum())

    @cached_property
    def _covariate_cell_area(self) -> float:
        """Of the finest covariate raster, in the working CRS."""
        problem = self._problem
        areas = (covariate.cell_area(problem.data.points[0], problem.samples.space) for covariate in problem.covariates)
        return min(areas, default=np.inf)
