"""Whether a sparse LU factorization pays, judged from the graph of the matrix alone.

A breadth-first search from a far vertex sorts the unknowns into levels, and each level separates
those before it from those after it (George and Liu, 1981). An elimination ends with a dense matrix
on such a separator, so w unknowns in it cost about w² entries and w³ operations. On a grid of N
points, w is about √N in two dimensions, and N^(2/3) in three.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tipcast.arrays import Array
from tipcast.numerics.sparse_lu import is_dense


@dataclass(frozen=True)
class SeparatorSettings:
    """When an LU is preferred to an iteration. All values are empirical."""

    cheap_work: float = 400.0
    """An LU pays while w³ is below this multiple of the matrix's entries: up to a cube of 18³."""
    planar_growth: float = 2.6
    """A level at twice the distance is 2 times as wide in a plane, and 3 to 4 times in space. Below
    this factor the graph is planar, and its fill grows only as N log N."""
    least_distance: int = 4
    """Nearer levels show the stencil, and not the dimension."""
    affordable_width: int = 3000
    """Up to this w, an LU takes minutes and a few GB. It then replaces an iteration that fails."""


SEPARATORS = SeparatorSettings()


def _level_widths(graph: Any) -> Array:
    """The number of vertices at each distance from a far one, in the largest component."""
    labels = connected_components(graph, directed=False)[1]
    inside = int(np.argmax(labels == np.bincount(labels).argmax()))
    far = breadth_first_order(graph, inside, directed=False, return_predecessors=False)[-1]
    order, parents = breadth_first_order(graph, far, directed=False)
    places = np.zeros(graph.shape[0], int)
    places[order] = np.arange(len(order))
    parent_places = places[parents[order[1:]]]  # They never fall.
    ends = [0, 1]
    while ends[-1] < len(order):
        ends.append(1 + int(parent_places.searchsorted(ends[-1])))
    return np.diff(ends)


@dataclass(frozen=True)
class Separator:
    """The level that halves the graph of a matrix."""

    width: int
    entries: int
    """Those of the matrix."""
    is_planar: bool

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """That of a sparse matrix. Its dense rows and columns are left out, as the LU does."""
        graph = sparse.csr_array(matrix)
        in_columns = np.bincount(graph.indices, minlength=graph.shape[0])
        dense = is_dense(np.diff(graph.indptr)) | is_dense(in_columns)
        if dense.all():
            return cls(0, graph.nnz, False)
        widths = _level_widths(graph[~dense][:, ~dense] if dense.any() else graph)
        middle = np.searchsorted(np.cumsum(widths), widths.sum() / 2)
        near = np.arange(SEPARATORS.least_distance, (len(widths) + 1) // 2)
        growth = (widths[2 * near] / widths[near]).max() if len(near) else np.inf
        return cls(int(widths[middle]), graph.nnz, bool(growth < SEPARATORS.planar_growth))

    @property
    def lu_pays(self) -> bool:
        """Whether an LU is the method of choice."""
        return self.is_planar or self.width**3 < SEPARATORS.cheap_work * self.entries

    @property
    def lu_is_affordable(self) -> bool:
        """Whether an LU is worth trying if nothing else works."""
        return self.width <= SEPARATORS.affordable_width
