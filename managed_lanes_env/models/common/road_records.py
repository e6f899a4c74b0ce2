"""A compiled record for each road of a list. A record is filled when its road is first played."""

import contextlib
import mmap
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from managed_lanes_env.utils.arrays import Record, Records

_FILLING = threading.Lock()  # environments in several threads may share the records


class RoadRecords:
    """The records lie in pages that take no memory until they are written.

    So a record may have room for the largest road, and a road costs only what it uses.

    Attributes:
        array: A record for each road. It may be shared, so only `fill` may write to it.
    """

    def __init__(
        self,
        roads: Sequence[Any],
        dtype: np.dtype[np.void],
        fill: Callable[[Record, Any], None],
        offset: int = 0,
    ) -> None:
        """The first record begins `offset` bytes after the start of a page."""
        memory = mmap.mmap(-1, offset + len(roads) * dtype.itemsize, access=mmap.ACCESS_COPY)
        if hasattr(mmap, "MADV_NOHUGEPAGE"):
            with contextlib.suppress(OSError):  # the system has no huge pages
                memory.madvise(mmap.MADV_NOHUGEPAGE)
        self.array: Records = np.ndarray(len(roads), dtype, memory, offset)
        self._roads, self._fill, self._filled = roads, fill, set[int]()
        self.require([0])

    def require(self, indices: Iterable[int]) -> None:
        if missing := set(indices) - self._filled:
            with _FILLING:
                for index in missing - self._filled:
                    self._fill(self.array[index], self._roads[index])
                    self._filled.add(index)
