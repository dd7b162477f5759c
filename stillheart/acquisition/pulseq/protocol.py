"""The matrix, counters and flags that a sequence's readouts imply."""

from dataclasses import dataclass

import numpy as np

from stillheart.acquisition.pulseq.adcs import Adcs
from stillheart.acquisition.spaces import sized
from stillheart.errors import StillheartError
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.mrd.messages import Flag

_COUNTERS = {
    "kspace_encode_step_1": "LIN", "kspace_encode_step_2": "PAR", "segment": "SEG", "contrast": "ECO",
    "repetition": "REP", "slice": "SLC", "average": "AVG", "set": "SET", "phase": "PHS",
}  # fmt: skip
_LAST = Flag.LAST_IN_MEASUREMENT
_PROBES = 33  # samples of each readout, which show its course
_SAME_CELL = 0.05
_SAME_REACH = 0.97  # a few spokes never point right along an axis


@dataclass
class Protocol:
    """A sequence in the terms of MRD. Arrays are (readout,), without its noise readouts."""

    adcs: Adcs
    rows: np.ndarray
    space: EncodingSpace
    counters: dict[str, np.ndarray]
    flags: np.ndarray
    echo_samples: np.ndarray
    """In the order of k-space."""
    repetition_time_ms: float
    echo_times_ms: list[float]

    @classmethod
    def of(cls, adcs: Adcs, fov_mm: tuple[float, ...] | None) -> "Protocol":
        """`fov_mm` takes the place of the file's definition."""
        fov, rows = np.array(fov_mm or adcs.fov_mm), adcs.table[~adcs.is_noise]
        if fov.shape != (3,) or not (fov > 0).all():
            raise StillheartError("the sequence has no FOV definition of three lengths; trajectory.fov_mm settles it")
        probes = np.rint(np.outer(rows["samples"] - 1, np.linspace(0, 1, _PROBES))).astype(int)
        cells = (adcs.k(rows, probes) * (fov / 1000)).astype(np.float32)
        counters = {name: rows[label].astype(int) for name, label in _COUNTERS.items()}
        if not rows["ECO"].any():
            counters["contrast"] = _echoes(rows["pulse"], cells)
        if not rows["SLC"].any():
            counters["slice"] = np.unique(rows["slice_mm"].round(2), return_inverse=True)[1]
        spans, is_main = cells[:, -1] - cells[:, 0], rows["NAV"] == 0
        is_main |= not is_main.any()
        flags = (rows["REF"] > 0) * np.where(rows["IMA"] > 0, Flag.CALIBRATION_AND_IMAGING, Flag.CALIBRATION_ONLY)
        if _are_lines(cells[is_main], probes[is_main]):
            space = _of_lines(cells, rows, is_main, fov, counters)
            backwards, flags = spans[:, 0] < 0, flags | ~is_main * Flag.NAVIGATOR
        else:
            space = _of_curves(cells, fov, counters)
            first_echo = np.searchsorted(rows["pulse"], rows["pulse"])
            backwards = (np.vecdot(spans, spans[first_echo]) < 0) & (counters["contrast"] > 0)
            flags |= (~is_main & (rows["samples"] != rows["samples"][is_main][0])) * Flag.NAVIGATOR
        echoes, flags[-1] = _echo_samples(adcs, rows, counters["contrast"], backwards), flags[-1] | _LAST
        played = np.where(backwards, rows["samples"] - echoes, echoes)
        since_ms = 1000 * (rows["start_s"] + played * rows["dwell_s"] - rows["pulse_s"])
        times_ms = [float(np.median(since_ms[counters["contrast"] == n])) for n in np.unique(counters["contrast"])]
        gaps_s = np.diff(np.unique(rows["pulse_s"][counters["slice"] == counters["slice"][0]]))
        return cls(
            adcs, rows, space, counters, (flags | backwards * Flag.REVERSED).astype(np.uint64), echoes,
            1000 * float(np.median(gaps_s)) if len(gaps_s) else 0.0, times_ms,
        )  # fmt: skip


def _echo_samples(adcs: Adcs, rows: np.ndarray, echo: np.ndarray, backwards: np.ndarray) -> np.ndarray:
    """Return the sample nearest to the centre, and of two the later in k-space. Alike readouts share it."""
    kinds = np.c_[rows["samples"], echo, backwards]
    _, firsts, kind = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    found = []
    for first in firsts:
        k = adcs.k(rows[[first]], np.arange(rows["samples"][first]))[0, :: -1 if backwards[first] else 1]
        distances = np.linalg.norm(k * (np.ptp(k, axis=0) > 0), axis=1)
        found.append(np.flatnonzero(distances <= distances.min() + 1e-4 * distances.max())[-1])
    return np.asarray(np.array(found)[kind])


def _echoes(pulse: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Count the readouts since each one's pulse, if they all go over the same ground."""
    first = np.searchsorted(pulse, pulse)
    apart = np.minimum(*(np.abs(cells[first] - own).max((1, 2)) for own in (cells, cells[:, ::-1])))
    is_same_line = np.abs((cells[first] - cells).mean(1)[:, 1:]).max() < 0.9  # the next line is a whole cell away
    return np.asarray((np.arange(len(pulse)) - first) * bool(is_same_line and apart.max() < 1.5))


def _are_lines(cells: np.ndarray, probes: np.ndarray) -> bool:
    along = cells[:, :1, 0] + (cells[:, -1:, 0] - cells[:, :1, 0]) * probes / probes[:, -1:].clip(1)
    across = cells[..., 1:] - cells[0, 0, 1:]
    strays = np.ptp(across, axis=1), across - across.round(), cells[..., 0] - along
    return bool(np.ptp(cells[0, :, 0]) > 1 and max(np.abs(stray).max() for stray in strays) < _SAME_CELL)


def _of_lines(
    cells: np.ndarray, rows: np.ndarray, is_main: np.ndarray, fov_mm: np.ndarray, counters: dict[str, np.ndarray]
) -> EncodingSpace:
    """The lines' places in k-space win over their labels, which it replaces in `counters`."""
    steps = np.floor(cells[:, 0, 1:] + 0.25).astype(int)  # some sequences pass the centre by half a line
    halves = np.maximum(-steps[is_main].min(0), steps[is_main].max(0) + 1) * (np.ptp(steps[is_main], axis=0) > 0)
    counters["kspace_encode_step_1"], counters["kspace_encode_step_2"] = (steps + halves).clip(0).T
    line, sides = cells[is_main][0, :, 0], (2 * halves).clip(1)
    step = abs(line[-1] - line[0]) / (rows["samples"][is_main][0] - 1)
    samples = 2 * round((np.abs(line).max() + step / 4) / step)
    encoded = sized((samples, *sides), fov_mm / [step, 1, 1])
    is_epi = not counters["contrast"].any() and np.ptp(np.sign(cells[is_main, -1, 0] - cells[is_main, 0, 0])) > 0
    limits = _limits({name: values[is_main] for name, values in counters.items()}, halves)
    return EncodingSpace(encoded, sized((samples * step, *sides), fov_mm), "epi" if is_epi else "cartesian", limits)


def _of_curves(cells: np.ndarray, fov_mm: np.ndarray, counters: dict[str, np.ndarray]) -> EncodingSpace:
    """The matrix is twice the reach times the field of view."""
    reach = np.abs(cells).max((0, 1)) * (np.ptp(cells, axis=(0, 1)) > _SAME_CELL)
    per_mm = reach / fov_mm
    reach = np.where(per_mm > _SAME_REACH * per_mm.max(), per_mm.max() * fov_mm, reach)
    geometry: Geometry = sized(np.floor(2 * reach + 0.5 + _SAME_CELL), fov_mm)
    is_flat = np.ptp(cells[..., 2], axis=1).max() < _SAME_CELL
    if is_flat and not counters["kspace_encode_step_2"].any():
        counters["kspace_encode_step_2"] = np.unique(cells[:, 0, 2].round(1), return_inverse=True)[1]
    if not counters["kspace_encode_step_1"].any():
        images = np.column_stack([own for name, own in counters.items() if name != "segment"])
        image = np.unique(images, axis=0, return_inverse=True)[1]
        order = np.argsort(image, kind="stable")
        counters["kspace_encode_step_1"][order] = np.arange(len(image)) - np.searchsorted(image[order], image[order])
    chords = cells[:, -1] - cells[:, 0]
    bends = np.linalg.norm(np.cross(cells - cells[:, :1], chords[:, None]), axis=2).max()
    is_straight = bends < _SAME_CELL * np.linalg.norm(chords, axis=1).max()
    limits = _limits(counters, np.array([0, (counters["kspace_encode_step_2"].max() + 1) // 2]))
    return EncodingSpace(geometry, geometry, "radial" if is_straight else "spiral", limits)


def _limits(counters: dict[str, np.ndarray], centres: np.ndarray) -> dict[str, Limit]:
    middles = dict(zip(("kspace_encode_step_1", "kspace_encode_step_2"), centres.tolist(), strict=True))
    return {
        name.replace("encode", "encoding"): Limit(int(values.max()), middles.get(name, 0), int(values.min()))
        for name, values in counters.items()
    }
