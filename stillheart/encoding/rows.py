"""An array that grows along its first axis without being copied."""

from typing import Any

import numpy as np


class Rows:
    """Blocks of equal trailing shape that index like one array: `rows[indices]` or `rows[indices, samples]`."""

    def __init__(self, blocks: list[np.ndarray]) -> None:
        self.blocks = list(blocks)
        self._starts = np.cumsum([0, *map(len, blocks)])
        self.shape: tuple[int, ...] = (int(self._starts[-1]), *blocks[0].shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        which, *rest = key if isinstance(key, tuple) else (key,)
        indices = np.arange(len(self))[which]
        sample = self.blocks[0][:1][(slice(None), *rest)]
        result = np.empty((len(indices), *sample.shape[1:]), sample.dtype)
        order = np.argsort(indices, kind="stable")
        bounds = np.searchsorted(indices[order], self._starts)
        for block, start, low, high in zip(self.blocks, self._starts, bounds, bounds[1:], strict=False):
            if high > low:
                result[order[low:high]] = block[(slice(None), *rest)][indices[order[low:high]] - start]
        return result


class ChosenRows:
    """Some of the rows, which index like an array of their own but are not copied until then."""

    def __init__(self, rows: Any, chosen: np.ndarray, columns: slice = slice(None)) -> None:
        self._rows, self._chosen, self._columns = rows, chosen, range(rows.shape[1])[columns]
        self.shape = (len(chosen), len(self._columns), *rows.shape[2:])

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, key: Any) -> np.ndarray:
        which, columns = key if isinstance(key, tuple) else (key, slice(None))
        kept = self._columns[slice(columns.start, columns.stop)]
        return self._rows[self._chosen[which], kept.start : kept.stop]

    def subset(self, which: np.ndarray) -> "ChosenRows":
        return ChosenRows(self._rows, self._chosen[which], slice(self._columns.start, self._columns.stop))

    def cropped(self, columns: slice) -> "ChosenRows":
        kept = self._columns[columns]
        return ChosenRows(self._rows, self._chosen, slice(kept.start, kept.stop))

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the chosen rows travel."""
        return ChosenRows, (self[:], np.arange(len(self)))


class HalvedRows:
    """Complex rows kept at half precision, which suffices for a residual that is mostly noise."""

    def __init__(self, rows: np.ndarray) -> None:
        self.shape, floats = rows.shape, rows.view(np.float32)
        self._unit = np.float32(max(floats.max(), -floats.min()) / 6e4 or 1)
        self._halves = np.divide(floats, self._unit, out=np.empty(floats.shape, np.float16), casting="same_kind")

    def __getitem__(self, which: Any) -> np.ndarray:
        return np.multiply(self._halves[which], self._unit, dtype=np.float32).view(np.complex64)
