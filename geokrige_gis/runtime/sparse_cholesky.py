"""Cholesky factors of sparse matrices on a plane, and the entries of their inverses.

The unknowns are ordered once, by nested dissection, and cut into panels: runs of rows that are stored as one dense
block, over their own columns and the later ones that they touch. The inverse on those blocks follows from the factor
alone (Takahashi's recursion).

No library serves. Every likelihood and every standard error needs those entries of the inverse, and neither SciPy's
SuperLU nor QDLDL gives them: a solve for each node would be thousands of times the work of the factor. CHOLMOD's
supernodal factor is under the GPL, and MKL's Pardiso does not run on Apple's processors.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geokrige_gis.runtime.arrays import Floats, Integers, as_index, compiled, floats, slices

_LEAF = 24
"""So few unknowns are faster to treat as dense than to divide."""
_WIDEST_PANEL = 64
"""A panel's own block is factored by plain loops, and the rest by BLAS."""
_CUTS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians([0, 30, 90, 150])])
_COLUMNS_AT_ONCE = 64


class Panels(NamedTuple):
    rank: Integers
    """The place of each unknown in the order of elimination. The rest is in that order."""
    starts: Integers
    """Of each panel's rows."""
    owner: Integers
    """The panel of each row."""
    columns: Integers
    """Of one panel after another, each from its entry of `column_starts`."""
    column_starts: Integers
    entry_starts: Integers


def panels_of(pattern: Any, points: Floats) -> Panels:
    """For every matrix whose entries lie within a symmetric CSR `pattern`, between unknowns at these points."""
    pairs = np.array(pattern.nonzero())
    groups = _dissected(np.arange(len(points)), pairs[:, pairs[0] < pairs[1]], points @ _CUTS.T)
    runs = [group[part] for group in groups for part in slices(len(group), _WIDEST_PANEL)]
    order = np.concatenate(runs)
    rank = np.argsort(order)
    widths = np.array([len(run) for run in runs])
    starts = np.append(0, np.cumsum(widths))
    owner = np.repeat(np.arange(len(runs)), widths)
    ordered = pattern[order]
    touched = np.split(rank[ordered.indices], ordered.indptr[starts[1:-1]])
    columns = []
    for panel, own in enumerate(touched):
        later = np.unique(own[own >= starts[panel + 1]])
        columns.append(np.append(np.arange(starts[panel], starts[panel + 1]), later))
        # Eliminating a panel joins all that it touches, and the first of those inherits the others.
        if len(later):
            touched[owner[later[0]]] = np.append(touched[owner[later[0]]], later)
    lengths = np.array([len(column) for column in columns])
    edges = (np.append(0, np.cumsum(sizes)) for sizes in (lengths, lengths * widths))
    return Panels(rank, starts, owner, np.concatenate(columns), *edges)


def _dissected(unknowns: Integers, pairs: Integers, positions: Floats) -> Iterator[Integers]:
    """Two halves, then the fewest unknowns that part them. `pairs` count within `unknowns`."""
    if len(unknowns) <= _LEAF:
        yield unknowns
        return
    choices = []
    for along in positions[unknowns].T:
        side = np.zeros(len(unknowns), np.int8)
        side[np.argsort(along, kind="stable")[len(along) // 2 :]] = 1
        first, second = side[pairs]
        side[np.where(first, pairs[0], pairs[1])[first != second]] = 2
        choices.append(side)
    side = min(choices, key=lambda sides: np.count_nonzero(sides == 2))
    for half in side == 0, side == 1:
        within = pairs[:, half[pairs[0]] & half[pairs[1]]]
        yield from _dissected(unknowns[half], (np.cumsum(half) - 1)[within], positions)
    yield unknowns[side == 2]


class SparseCholesky:
    """Of a symmetric CSR matrix. Raises `LinAlgError` unless it is positive definite.

    A complex matrix is factored without conjugates, so that a small imaginary part carries a derivative.
    """

    def __init__(self, panels: Panels, matrix: Any) -> None:
        self._panels = panels
        self._entries = np.zeros(panels.entry_starts[-1], matrix.dtype)
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        first, second = panels.rank[rows], panels.rank[matrix.indices]
        upper = first <= second
        self._entries[_addresses(panels, first[upper], second[upper])] = matrix.data[upper]
        if not _factorise(panels, self._entries):
            raise np.linalg.LinAlgError("the sparse matrix is not positive definite")

    @cached_property
    def _diagonal(self) -> Integers:
        return _addresses(self._panels, self._panels.rank, self._panels.rank)

    @cached_property
    def _real(self) -> Floats:
        return floats(self._entries.real)

    @cached_property
    def _inverse(self) -> Any:
        return _selected_inverse(self._panels, self._entries)

    @property
    def log_pivots(self) -> Floats:
        """One for each unknown. Their sum is the log-determinant."""
        return np.asarray(-2 * np.log(self._entries[self._diagonal].real))

    def inverse_diagonal(self) -> Any:
        return _selected_inverse(self._panels, self._entries)[self._diagonal]

    def solve(self, columns: Floats) -> Floats:
        ordered = self._whitened(columns)
        _backward(self._panels, self._real, ordered)
        return ordered[self._panels.rank]

    def variances(self, rows: Any) -> Floats:
        """r M⁻¹ rᵀ for each row r of a CSR matrix: at once where the panels join its unknowns, or else by a solve."""
        ranks = self._panels.rank[rows.indices]
        found = _quadratic_forms(self._panels, self._inverse, rows.indptr.astype(np.int64), ranks, floats(rows.data))
        wide = np.flatnonzero(np.isnan(found))
        for part in slices(len(wide), _COLUMNS_AT_ONCE):
            whitened = self._whitened(rows[wide[part]].T.toarray())
            found[wide[part]] = np.einsum("ij,ij->j", whitened, whitened)
        return found

    def _whitened(self, columns: Floats) -> Floats:
        ordered = np.empty(columns.shape)
        ordered[self._panels.rank] = columns
        _forward(self._panels, self._real, ordered)
        return ordered


@compiled
def _address(panels: Panels, row: int, column: int) -> int:
    """Of an entry on or above the diagonal; −1 if it is not stored."""
    panel = panels.owner[row]
    first = low = panels.column_starts[panel]
    last = high = panels.column_starts[panel + 1]
    while high - low > 1:
        middle = (low + high) // 2
        if panels.columns[middle] <= column:
            low = middle
        else:
            high = middle
    if panels.columns[low] != column:
        return -1
    return int(panels.entry_starts[panel] + (row - panels.starts[panel]) * (last - first) + low - first)


@compiled
def _addresses(panels: Panels, rows: Integers, columns: Integers) -> Integers:
    found = np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        found[k] = _address(panels, rows[k], columns[k])
    return found


@compiled
def _panel(panels: Panels, entries: Any, panel: int) -> tuple[Any, Integers]:
    """Its block, and the later columns that the block ends with."""
    width = panels.starts[panel + 1] - panels.starts[panel]
    columns = panels.columns[panels.column_starts[panel] : panels.column_starts[panel + 1]]
    block = entries[panels.entry_starts[panel] : panels.entry_starts[panel + 1]]
    return block.reshape((width, len(columns))), columns[width:]


@compiled
def _exchange(panels: Panels, entries: Any, later: Integers, square: Any, subtract: np.bool_) -> None:
    """Subtract a square over the `later` unknowns from the panels that hold them, or else fill it from those.

    Numba would compile it once for each plain bool.
    """
    offsets = np.empty(len(later), np.uint64)
    panel = -1
    for i in range(len(later)):
        if panels.owner[later[i]] != panel:
            panel = panels.owner[later[i]]
            at = panels.column_starts[panel]
            for j in range(i, len(later)):
                while panels.columns[at] != later[j]:
                    at += 1
                offsets[j] = at - panels.column_starts[panel]
        length = panels.column_starts[panel + 1] - panels.column_starts[panel]
        row = entries[panels.entry_starts[panel] + (later[i] - panels.starts[panel]) * length :]
        for j in range(i, len(later)):
            if subtract:
                row[offsets[j]] -= square[i, j]
            else:
                square[i, j] = square[j, i] = row[offsets[j]]


@compiled
def _put(block: Any, first: int, part: Any) -> None:
    for i in range(part.shape[0]):
        for j in range(part.shape[1]):
            block[i, first + j] = part[i, j]


@compiled
def _factorise(panels: Panels, entries: Any) -> bool:
    """A block [A B] becomes [L⁻¹ L⁻¹B], where LLᵀ = A."""
    for panel in range(len(panels.starts) - 1):
        block, later = _panel(panels, entries, panel)
        width = len(block)
        # Row operations on [A I] leave L⁻¹ in the lower triangle, as they use up the upper one.
        own = block[:, :width].copy()
        inverse = np.zeros_like(own)
        for k in range(width):
            if not own[k, k].real > 0:
                return False
            inverse[k, k] = 1.0
            scale = 1.0 / np.sqrt(own[k, k])
            for j in range(width):
                own[k, j] *= scale
                inverse[k, j] *= scale
            for i in range(k + 1, width):
                share = own[k, i]
                for j in range(width if share != 0 else 0):
                    own[i, j] -= share * own[k, j]
                    inverse[i, j] -= share * inverse[k, j]
        _put(block, as_index(0), inverse)
        if len(later):
            across = inverse @ block[:, width:].copy()
            _put(block, width, across)
            _exchange(panels, entries, later, across.T @ across, np.bool_(True))
    return True


@compiled
def _selected_inverse(panels: Panels, entries: Any) -> Any:
    found = np.empty_like(entries)
    for panel in range(len(panels.starts) - 2, -1, -1):
        block, later = _panel(panels, entries, panel)
        out = _panel(panels, found, panel)[0]
        width = len(block)
        inverse = block[:, :width].copy()
        own = inverse.T @ inverse
        if len(later):
            known = np.empty((len(later), len(later)), entries.dtype)
            _exchange(panels, found, later, known, np.bool_(False))
            weights = -(inverse.T @ block[:, width:].copy())
            across = weights @ known
            _put(out, width, across)
            own += across @ weights.T
        _put(out, as_index(0), own)
    return found


@compiled
def _forward(panels: Panels, entries: Floats, values: Floats) -> None:
    for panel in range(len(panels.starts) - 1):
        own = values[panels.starts[panel] : panels.starts[panel + 1]]
        # Sparse columns reach few panels.
        if not own.any():
            continue
        block, later = _panel(panels, entries, panel)
        _put(own, as_index(0), block[:, : len(own)].copy() @ own)
        changes = block.T @ own
        for i in range(len(later)):
            for j in range(values.shape[1]):
                values[later[i], j] -= changes[len(own) + i, j]


@compiled
def _backward(panels: Panels, entries: Floats, values: Floats) -> None:
    for panel in range(len(panels.starts) - 2, -1, -1):
        own = values[panels.starts[panel] : panels.starts[panel + 1]]
        block, later = _panel(panels, entries, panel)
        known = np.zeros((block.shape[1], values.shape[1]))
        for i in range(len(later)):
            for j in range(values.shape[1]):
                known[len(own) + i, j] = values[later[i], j]
        _put(own, as_index(0), block[:, : len(own)].copy().T @ (own - block @ known))


@compiled
def _quadratic_forms(panels: Panels, inverse: Floats, starts: Integers, unknowns: Integers, weights: Floats) -> Floats:
    found = np.zeros(len(starts) - 1)
    for row in range(len(found)):
        for a in range(starts[row], starts[row + 1]):
            for b in range(a, starts[row + 1]):
                at = _address(panels, min(unknowns[a], unknowns[b]), max(unknowns[a], unknowns[b]))
                found[row] += (1 if a == b else 2) * weights[a] * weights[b] * (inverse[at] if at >= 0 else np.nan)
            if np.isnan(found[row]):
                break
    return found
