"""An ordinary 2D cine: 12 slices, 30 phases and 30 coils, twofold accelerated and retrospectively gated."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import fft

from benchmarks.harness import server, state, timed
from stillheart.encoding.fourier import to_kspace
from stillheart.mrd import messages as mrd
from stillheart.mrd.client import exchange
from stillheart.mrd.encode import encode
from stillheart.mrd.framing import Frame

_SLICES, _PHASES, _COILS, _WIDTH, _LINES, _LINES_A_BEAT, _TR_MS = 12, 30, 30, 192, 144, 12, 2.5
_BREATH_S = 2.0  # between slices; a patient needs more


def _header() -> str:
    def space(tag: str, width: int) -> str:
        sizes = f"<matrixSize><x>{width}</x><y>{_LINES}</y><z>1</z></matrixSize>"
        return f"<{tag}>{sizes}<fieldOfView_mm><x>{2 * width}</x><y>{2 * _LINES}</y><z>8</z></fieldOfView_mm></{tag}>"

    counts = {"kspace_encoding_step_1": _LINES, "slice": _SLICES, "phase": _PHASES}
    limits = "".join(
        f"<{name}><maximum>{n - 1}</maximum><center>{n // 2}</center></{name}>" for name, n in counts.items()
    )
    factor = "<accelerationFactor><kspace_encoding_step_1>2</kspace_encoding_step_1></accelerationFactor>"
    rest = f"<encodingLimits>{limits}</encodingLimits><parallelImaging>{factor}</parallelImaging>"
    spaces = space("encodedSpace", 2 * _WIDTH) + space("reconSpace", _WIDTH)
    return f"<ismrmrdHeader><encoding>{spaces}{rest}</encoding></ismrmrdHeader>"


def _slices() -> Iterator[list[Frame]]:
    random, (y, x) = np.random.default_rng(0), np.mgrid[-1 : 1 : _LINES * 1j, -2 : 2 : 2j * _WIDTH]
    coils = 1 / (x + 1j * y - 1.2 * np.exp(2j * np.pi * np.arange(_COILS) / _COILS)[:, None, None])
    kspace = to_kspace((np.hypot(x, y) < 0.9) * coils, (1, 2)).astype(np.complex64).swapaxes(0, 1)
    is_reference = np.abs(np.arange(_LINES) - _LINES / 2 + 0.5) < 12
    segments = np.flatnonzero(is_reference | (np.arange(_LINES) % 2 == 0)).reshape(-1, _LINES_A_BEAT)
    for number in range(_SLICES):
        batches, ticks = [], 10_000 * number
        for segment in segments:
            count = int(random.integers(_PHASES - 4, _PHASES + 1)) * _LINES_A_BEAT
            heads, lines = np.zeros(count, mrd.ACQUISITION_HEAD), np.resize(segment, count)
            heads["idx"]["kspace_encode_step_1"], heads["idx"]["slice"], heads["center_sample"] = lines, number, _WIDTH
            heads["idx"]["phase"], heads["physiology_time_stamp"][:, 0] = (
                np.arange(count) // _LINES_A_BEAT,
                range(count),
            )
            heads["acquisition_time_stamp"], ticks = ticks + np.arange(count), ticks + count
            heads["flags"] = is_reference[lines] * np.where(
                lines % 2, mrd.Flag.CALIBRATION_ONLY, mrd.Flag.CALIBRATION_AND_IMAGING
            )
            batches.append(
                mrd.Readouts(heads, kspace[lines], np.zeros((count, 2 * _WIDTH, 0), "f4"), np.ones(count, bool))
            )
        batches[-1].heads["flags"][-1] |= np.uint64(mrd.Flag.LAST_IN_SLICE)
        yield [bytes(frame) for frame in encode(batches)]


def main() -> None:
    ended, arrived = list[float](), dict[int, float]()

    def frames() -> Iterator[Frame]:
        yield from encode([mrd.ConfigName("Generic_Cartesian_Grappa.xml"), mrd.HeaderText(_header())])
        for own in _slices():
            time.sleep(_BREATH_S)
            started = time.perf_counter()
            for count, frame in enumerate(own):
                time.sleep(max(started + count * _TR_MS / 1000 - time.perf_counter(), 0))
                yield frame
            ended.append(time.perf_counter())
        yield from encode([mrd.Close()])

    with server("--no-reports") as running:
        for message in exchange("127.0.0.1", running.port, frames()):
            if isinstance(message, mrd.Image):
                arrived[int(message.head["slice"])] = time.perf_counter()
    waits_s = [arrived[number] - end for number, end in enumerate(ended)]
    planes = np.ones((_PHASES, _COILS, _LINES, 2 * _WIDTH), np.complex64)
    bare_s = min(timed(lambda: fft.ifft2(planes, workers=-1)) for _ in range(3))
    state("2D cine: the longest wait for a slice, s", max(waits_s))
    state("2D cine: the wait for the last, s", waits_s[-1], at_most=2)
    state("2D cine: that over one slice's bare FFTs", waits_s[-1] / bare_s, at_most=3)
