"""Nearest-neighbour searches, and patches of points that lie together."""

import numpy as np
from scipy.spatial import KDTree

from ...threads import map_chunks

_GROWTH = 1.3
_CHUNK = 2048


def build_tree(points: np.ndarray) -> KDTree:
    """Return a search tree. Midpoint splits build twice as fast as medians and search as fast."""
    return KDTree(points, leafsize=24, balanced_tree=False)


def nearest(
    tree: KDTree, targets: np.ndarray, count: int, own: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances and indices of the `count` nearest points, nearest first.

    `own` gives each target's index in the tree, if it has one that must be left out.
    """
    width = count + (own is not None)
    distances, found = (array.reshape(len(targets), width) for array in tree.query(targets, width))
    if own is not None:
        # The target is at distance 0, though perhaps among others that are too.
        distances, found = distances[:, 1:], _first(found, found != own[:, None], count)
    return distances, found.astype(np.int32)


def in_gap(distances: np.ndarray) -> np.ndarray:
    """Tell which targets have neighbours so equally far that they must lie to one side.

    Among samples scattered evenly over a plane, this happens by chance once in a million.
    """
    share_of_empty_area = (distances[:, 0] / np.maximum(distances[:, -1], 1e-300)) ** 2
    return (1 - share_of_empty_area) ** (distances.shape[1] - 1) < 1e-6


def patches(points: np.ndarray, rows: np.ndarray, most: int) -> list[np.ndarray]:
    """Cut some rows across their widest axis, again and again, into patches of equal size."""
    count = -(-len(rows) // most)
    if count <= 1:
        return [rows]
    axes = points.T.take(rows, axis=1)
    cut = len(rows) * (count // 2) // count
    rows = rows[np.argpartition(axes[np.ptp(axes, axis=1).argmax()], cut)]
    return patches(points, rows[:cut], most) + patches(points, rows[cut:], most)


def random_ranks(count: int, seed: int) -> np.ndarray:
    """Return each point's place in the order in which the likelihood takes them."""
    return np.random.default_rng(seed).permutation(count)


def earlier_neighbors(points: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Return each point's nearest predecessors in that order, padded with −1."""
    ranks = random_ranks(len(points), seed)
    neighbors = np.empty((len(points), count), dtype=np.int32)
    start = 0
    # A tree over a prefix only a little longer than the ranks searched holds mostly predecessors.
    while start < len(points):
        stop = min(max(int(start * _GROWTH), 4 * count), len(points))
        members = np.flatnonzero(ranks < stop)
        _search_prefix(points, ranks, members, start, neighbors)
        start = stop
    return neighbors


def _search_prefix(
    points: np.ndarray,
    ranks: np.ndarray,
    members: np.ndarray,
    start: int,
    neighbors: np.ndarray,
) -> None:
    tree, member_ranks, count = build_tree(points[members]), ranks[members], neighbors.shape[1]
    searched = members[member_ranks >= start]

    def search(chunk: slice) -> None:
        rows, width = searched[chunk], int(count * _GROWTH) + 4
        while rows.size:
            found = nearest(tree, points[rows], min(width, len(members)))[1]
            earlier = member_ranks[found] < ranks[rows, None]
            neighbors[rows] = _first(members[found], earlier, count)
            rows, width = rows[earlier.sum(axis=1) < np.minimum(count, ranks[rows])], 2 * width

    map_chunks(search, len(searched), _CHUNK)


def _first(candidates: np.ndarray, allowed: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` allowed candidates of each row, padded with −1."""
    taken = allowed & (np.cumsum(allowed, axis=1, dtype=np.int32) <= count)
    result = np.full((len(candidates), count), -1, dtype=np.int32)
    result[np.arange(count) < taken.sum(axis=1)[:, None]] = candidates[taken]
    return result
