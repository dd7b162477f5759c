"""An array that grows along its first axis without being copied."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stillheart.compute import in_parallel
from stillheart.kernels.halves import HalvedRows

_PIECE_BYTES = 16 << 20


class Rows:
    """Blocks of equal trailing shape that index like one array: `rows[indices]` or `rows[indices, samples]`."""

    def __init__(self, blocks: Sequence[np.ndarray | HalvedRows]) -> None:
        self.blocks = list(blocks)
        self._starts = np.cumsum([0, *map(len, blocks)])
        self.shape: tuple[int, ...] = (int(self._starts[-1]), *blocks[0].shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __deepcopy__(self, _: object) -> "Rows":
        """Rows never change, and may be gigabytes."""
        return self

    def __getitem__(self, key: Any) -> np.ndarray:
        which, *rest = key if isinstance(key, tuple) else (key,)
        indices = np.arange(len(self))[which]
        sample = self.blocks[0][:1][:, *rest]
        result = np.empty((len(indices), *sample.shape[1:]), sample.dtype)
        order = np.argsort(indices, kind="stable")
        bounds = np.searchsorted(indices[order], self._starts)

        def fill(numbers: np.ndarray) -> None:
            for n in numbers:
                block, places = self.blocks[n], order[bounds[n] : bounds[n + 1]]
                rows = indices[places] - self._starts[n]
                if isinstance(block, HalvedRows):
                    block.read_into(result, places, rows, *rest)
                else:
                    result[places] = block[:, *rest][_as_slice(rows)]

        in_parallel(fill, np.array_split(np.flatnonzero(np.diff(bounds)), 1 + result.nbytes // _PIECE_BYTES))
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
        return self._rows[self._chosen[which], self._among_all(columns)]

    def subset(self, which: np.ndarray) -> "ChosenRows":
        return ChosenRows(self._rows, self._chosen[which], self._among_all(slice(None)))

    def cropped(self, columns: slice) -> "ChosenRows":
        return ChosenRows(self._rows, self._chosen, self._among_all(columns))

    def _among_all(self, columns: slice) -> slice:
        kept = self._columns[columns]
        return slice(kept.start, kept.stop, kept.step)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the chosen rows travel."""
        return ChosenRows, (self[:], np.arange(len(self)))


class MixedRows(Rows):
    """Rows (row, sample, coil), of which each range is read with its coils mixed by a matrix (coil, coil)."""

    def __init__(self, rows: Rows, mixings: Sequence[tuple[range, np.ndarray]]) -> None:
        super().__init__(rows.blocks)
        self._mixings: list[tuple[range, np.ndarray]] = [*getattr(rows, "_mixings", ()), *mixings]

    def __getitem__(self, key: Any) -> np.ndarray:
        result, indices = super().__getitem__(key), np.arange(len(self))[key[0] if isinstance(key, tuple) else key]
        for span, matrix in self._mixings:
            places = np.flatnonzero((indices >= span.start) & (indices < span.stop))
            for piece in np.array_split(places, 1 + result.nbytes // _PIECE_BYTES):
                result[piece] = result[piece] @ matrix
        return result


def _as_slice(rows: np.ndarray) -> np.ndarray | slice:
    """Rows that follow each other need no copy of their own."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
