"""Reachability and closed classes of directed graphs, given as arrays of edges."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csgraph, csr_matrix

Indices: TypeAlias = NDArray[np.intp]


def _matrix(size: int, sources: ArrayLike, targets: ArrayLike) -> csr_matrix:
    rows, columns = np.asarray(sources, np.intp), np.asarray(targets, np.intp)
    edges = np.sort(rows.astype(np.int64) * size + columns)
    is_new = np.ones(len(edges), bool)  # csgraph needs each edge once
    is_new[1:] = edges[1:] > edges[:-1]
    rows, columns = np.divmod(edges[is_new], size)
    starts = np.searchsorted(rows, np.arange(size + 1))
    return csr_matrix((np.ones(len(rows)), columns.astype(np.int32), starts.astype(np.int32)), shape=(size, size))


def reachable(size: int, sources: ArrayLike, targets: ArrayLike, start: int) -> Indices:
    """The nodes that `start` leads to, nearest first."""
    order = csgraph.breadth_first_order(_matrix(size, sources, targets), start, return_predecessors=False)
    return np.asarray(order, np.intp)


def closed_classes(size: int, sources: ArrayLike, targets: ArrayLike, among: ArrayLike) -> list[Indices]:
    """The communicating classes that nothing leaves, of those that meet the nodes `among`."""
    sources, targets = np.asarray(sources, np.intp), np.asarray(targets, np.intp)
    count, label = csgraph.connected_components(_matrix(size, sources, targets), connection="strong")
    is_closed = np.zeros(count, bool)
    is_closed[label[np.asarray(among, np.intp)]] = True
    is_closed[label[sources][label[sources] != label[targets]]] = False
    closed = np.flatnonzero(is_closed)
    return sorted((np.flatnonzero(label == one) for one in closed), key=lambda members: int(members[0]))
