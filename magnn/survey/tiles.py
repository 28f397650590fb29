"""Parts of a survey that is too large to work on at once: overlapping tiles, and its busiest windows."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from magnn.survey.grid import Array

Window = tuple[slice, slice]


@dataclass(frozen=True)
class Tile:
    """`outer` is the window to work on. `inner` is the window that this tile answers for."""

    outer: Window
    inner: Window

    @property
    def kept(self) -> Window:
        """`inner`, counted from the corner of `outer`."""
        rows, columns = (
            slice(i.start - o.start, i.stop - o.start) for i, o in zip(self.inner, self.outer, strict=True)
        )
        return rows, columns


def surround(inner: Window, margin: int, shape: Sequence[int]) -> Tile:
    """Return the tile that answers for `inner` with `margin` cells around it, as far as `shape` has them."""
    rows, columns = (
        slice(max(part.start - margin, 0), min(part.stop + margin, size))
        for part, size in zip(inner, shape, strict=True)
    )
    return Tile((rows, columns), inner)


def split_into_tiles(shape: tuple[int, int], size: int, margin: int, align: int = 1) -> list[Tile]:
    """Cover `shape` with even tiles of at most about `size` cells a side, each with `margin` cells around it.

    Inner windows start on multiples of `align`.
    """

    def spans(length: int) -> list[slice]:
        step = math.ceil(length / math.ceil(length / size) / align) * align
        return [slice(start, min(start + step, length)) for start in range(0, length, step)]

    return [surround(inner, margin, shape) for inner in itertools.product(spans(shape[0]), spans(shape[1]))]


def busiest_windows(activity: Array, size: tuple[int, int], count: int = 1) -> list[Window]:
    """Return up to `count` windows of `size` (rows, columns) that hold the most `activity` and do not overlap."""
    rows, columns = map(min, size, activity.shape)
    means = ndimage.uniform_filter(activity, (rows, columns), origin=(-(rows // 2), -(columns // 2)))
    means = means[: len(means) - rows + 1, : means.shape[1] - columns + 1]
    windows: list[Window] = []
    while len(windows) < count and means.max() > -np.inf:
        row, column = (int(at) for at in np.unravel_index(means.argmax(), means.shape))
        windows.append((slice(row, row + rows), slice(column, column + columns)))
        means[max(row - rows + 1, 0) : row + rows, max(column - columns + 1, 0) : column + columns] = -np.inf
    return windows
