"""Reachability and closed classes of directed graphs, given as arrays of edges."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csgraph, csr_matrix

Indices: TypeAlias = NDArray[np.intp]


def _matrix(size: int, sources: ArrayLike, targets: ArrayLike) -> Any:
    rows, columns = np.asarray(sources, np.intp), np.asarray(targets, np.intp)
    return csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))


def reachable(size: int, sources: ArrayLike, targets: ArrayLike, start: int) -> Indices:
    """The nodes that `start` leads to, nearest first."""
    order = csgraph.breadth_first_order(_matrix(size, sources, targets), start, return_predecessors=False)
    return np.asarray(order, np.intp)


def closed_classes(size: int, sources: ArrayLike, targets: ArrayLike, among: ArrayLike) -> list[Indices]:
    """The communicating classes that nothing leaves, of those that meet the nodes `among`."""
    sources, targets = np.asarray(sources, np.intp), np.asarray(targets, np.intp)
    _, label = csgraph.connected_components(_matrix(size, sources, targets), connection="strong")
    left = label[sources][label[sources] != label[targets]]
    closed = np.setdiff1d(label[np.asarray(among, np.intp)], left)
    return sorted((np.flatnonzero(label == one) for one in closed), key=lambda members: int(members[0]))
