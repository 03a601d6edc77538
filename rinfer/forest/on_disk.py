"""Hold a batch of trees in a file, and read it back exactly or not at all."""

import os
import tempfile
import weakref
import zlib
from pathlib import Path

import numpy as np

from rinfer.forest import private_folder
from rinfer.learners import GrownTrees
from rinfer.trees import CompactTrees, PointMatrix


class TreeFile:
    """A file that lasts as long as this object, so no eviction takes it from a running question.

    It holds only the arrays' bytes. Their shapes and checksum stay here, safe from damage to it.
    """

    def __init__(self, trees: GrownTrees, folder: Path) -> None:
        self.nbytes, self.n_trees = trees.nbytes, trees.compact.n_trees
        self._runtime, self._for_gaps = trees.runtime, trees.for_gaps
        arrays = [*trees.compact, *([] if trees.counts is None else [trees.counts])]
        self._layout = [(each.shape, each.dtype) for each in arrays]
        self._checksum = 0
        descriptor, self._name = tempfile.mkstemp(dir=folder)
        weakref.finalize(self, private_folder.remove_file, self._name)
        with open(descriptor, "wb") as file:
            for content in map(_bytes_of, arrays):
                file.write(content)
                self._checksum = zlib.crc32(content, self._checksum)

    def can_predict(self, points: PointMatrix) -> bool:
        return (self._for_gaps or not points.has_gaps) and os.path.exists(self._name)

    def read(self) -> GrownTrees | None:
        """Return the trees, or None if the file has vanished or is damaged."""
        arrays, checksum = [np.empty(*each) for each in self._layout], 0
        try:
            with open(self._name, "rb") as file:
                for content in map(_bytes_of, arrays):
                    if file.readinto(content) != len(content):
                        return None
                    checksum = zlib.crc32(content, checksum)
        except OSError:
            return None
        if checksum != self._checksum:
            return None
        n_compact = len(CompactTrees._fields)
        compact = CompactTrees(*arrays[:n_compact])
        return GrownTrees(compact, self._runtime, self._for_gaps, *arrays[n_compact:])


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.ravel().view(np.uint8).data
