"""Extremely randomised trees as a search: each leaf names one training row."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_LEAF = -1


class Sample(NamedTuple):
    """What one tree learns from. `inputs` are float32."""

    rows: np.ndarray
    inputs: np.ndarray
    targets: np.ndarray


@dataclass(frozen=True)
class Forest:
    """All trees' nodes in depth-first order, so a node's left child is the next one.

    Attributes:
        links: a split's right child, or a leaf's training row.
    """

    roots: np.ndarray
    columns: np.ndarray
    thresholds: np.ndarray
    links: np.ndarray

    @classmethod
    def grow(
        cls,
        samples: Iterable[Sample],
        columns: np.ndarray,
        column_share: float,
        rng: np.random.Generator,
    ) -> "Forest":
        """A tree for each sample, split on `columns` of its inputs."""
        from sklearn.tree import ExtraTreeRegressor  # slow to import, and not needed to predict

        roots, nodes, count = [], [], 0
        for rows, inputs, targets in samples:
            seen = np.ascontiguousarray(inputs[:, columns])
            learner = ExtraTreeRegressor(
                max_features=column_share, random_state=int(rng.integers(2**31))
            )
            tree = learner.fit(seen, targets, check_input=False).tree_
            links = tree.children_right + count
            links[tree.apply(seen)] = rows
            split_on = np.where(tree.feature < 0, _LEAF, columns[np.maximum(tree.feature, 0)])
            nodes.append((split_on, tree.threshold, links))
            roots.append(count)
            count += tree.node_count
        split_on, thresholds, links = map(np.concatenate, zip(*nodes, strict=True))
        return cls(
            np.array(roots, dtype=np.int32),
            split_on.astype(np.int8),
            thresholds.astype(np.float32),
            links.astype(np.int32),
        )

    def find(self, inputs: np.ndarray) -> np.ndarray:
        """The training row that each tree finds for each row of `inputs`, shape (rows, trees)."""
        nodes = np.tile(self.roots, len(inputs))
        moving = np.arange(len(nodes))
        while len(moving := moving[self.columns[nodes[moving]] != _LEAF]):
            at = nodes[moving]
            left = inputs[moving // len(self.roots), self.columns[at]] <= self.thresholds[at]
            nodes[moving] = np.where(left, at + 1, self.links[at])
        return self.links[nodes].reshape(len(inputs), len(self.roots))
