"""Other libraries at the same work."""

import functools
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import finufft
import numpy as np
import sigpy

from benchmarks.harness import SCRATCH, timed
from stillheart.encoding.fourier import frequencies
from stillheart.encoding.trajectory import Spokes, phyllotaxis

SHAPE, COILS, SPOKES = (192, 192, 192), 8, 14_354


@functools.cache
def floor_problem() -> tuple[np.ndarray, np.ndarray]:
    """k (sample, 3) and data (coil, sample) of the SIMBA paper's mean cluster: random whole shots of the full scan."""
    random = np.random.default_rng(0)
    shot, spoke = np.divmod(np.arange(SPOKES), 21)
    directions = phyllotaxis(np.sort(random.permutation(5749)[: shot[-1] + 1])[shot], spoke + 1, 5749, 22)
    k = Spokes(directions, frequencies(384))[:].reshape(-1, 3)
    return k, random.standard_normal((COILS, 2 * len(k)), np.float32).view(np.complex64)


@functools.cache
def floor_s() -> float:
    """Bare finufft gridding that cluster for eight coils on all cores; the better of two runs."""
    k, data = floor_problem()
    angles = np.ascontiguousarray(2 * np.pi * k.T[::-1])
    return min(timed(lambda: finufft.nufft3d1(*angles, data, SHAPE, eps=1e-3, upsampfac=1.25)) for _ in range(2))


def sigpy_s(spokes: int) -> float:
    """SigPy's adjoint NUFFT with its defaults: one coil timed once compiled, scaled to eight coils and these spokes."""
    k, data = floor_problem()
    sigpy.nufft_adjoint(data[0, :100], k[:100] * 8, (8, 8, 8))
    return timed(lambda: sigpy.nufft_adjoint(data[0], k * SHAPE[0], SHAPE)) * COILS * spokes / SPOKES


class Bart:
    """BART's command line, in a folder of its own. Arrays are given with BART's first dimension last."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def write(self, name: str, array: np.ndarray) -> None:
        (self._folder / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape[::-1]))}\n")
        np.ascontiguousarray(array, np.complex64).tofile(self._folder / f"{name}.cfl")

    def read(self, name: str) -> np.ndarray:
        sizes = [int(size) for size in (self._folder / f"{name}.hdr").read_text().splitlines()[1].split()]
        return np.fromfile(self._folder / f"{name}.cfl", np.complex64).reshape(sizes[::-1]).squeeze()

    def run(self, command: str, reuse_memory: bool = True) -> float:
        """Returns the seconds it took. It reuses freed memory as our workers do, or else gets huge pages."""
        arguments = ["bart", *command.split()]
        reusing = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**40)}
        environment = os.environ | (reusing if reuse_memory else {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"})
        return timed(
            lambda: subprocess.run(arguments, cwd=self._folder, env=environment, check=True, capture_output=True)
        )


@contextmanager
def bart() -> Iterator[Bart]:
    SCRATCH.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=SCRATCH) as folder:
        yield Bart(Path(folder))


def bart_nufft_s() -> float:
    """`bart nufft -a` on the floor's problem: one coil timed, as a whole process, and scaled to eight."""
    k, data = floor_problem()
    with bart() as tool:
        tool.write("k", (k * SHAPE[0]).reshape(SPOKES, -1, 3))
        tool.write("data", data[0].reshape(SPOKES, -1, 1))
        return tool.run("nufft -a -d 192:192:192 k data image") * COILS
