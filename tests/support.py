"""Scans built by direct sums from known images, and ways to talk to a server."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stillheart import cli
from stillheart.mrd import messages as mrd
from stillheart.mrd.client import exchange
from stillheart.mrd.decode import decode
from stillheart.mrd.encode import encode
from stillheart.mrd.framing import FrameReader

_PRELOADED = ("server.warm", "cli", "api", "measuring", "evaluating")


def header(
    encoded=(64, 32, 1), recon=(32, 32, 1), voxel_mm=(4, 4, 5), trajectory="cartesian", limits=None, extra="", fov=None
):
    def space(tag, matrix, fov_mm):
        sizes, lengths = ("<x>{}</x><y>{}</y><z>{}</z>".format(*values) for values in (matrix, fov_mm))
        return f"<{tag}><matrixSize>{sizes}</matrixSize><fieldOfView_mm>{lengths}</fieldOfView_mm></{tag}>"

    bounds = "".join(
        f"<{name}><minimum>0</minimum><maximum>{top}</maximum><center>{centre}</center></{name}>"
        for name, (top, centre) in (limits or {}).items()
    )
    return mrd.HeaderText(
        f'<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">{extra}'
        "<experimentalConditions><H1resonanceFrequency_Hz>63500000</H1resonanceFrequency_Hz></experimentalConditions>"
        f"<encoding>{space('encodedSpace', encoded, fov or np.multiply(encoded, voxel_mm))}"
        f"{space('reconSpace', recon, np.multiply(recon, voxel_mm))}<encodingLimits>{bounds}</encodingLimits>"
        f"<trajectory>{trajectory}</trajectory></encoding></ismrmrdHeader>"
    )


def blobs(shape=(1, 32, 32)):
    """A smooth image with no symmetry, so that any flip or shift shows."""
    z, y, x = ((axis - n // 2) / max(n, 2) for axis, n in zip(np.indices(shape), shape, strict=True))
    return sum(
        height * np.exp(-((x - at_x) ** 2 + (y - at_y) ** 2 + (z - at_z * (shape[0] > 1)) ** 2) / width**2)
        for height, at_x, at_y, at_z, width in (
            (1, 0.15, -0.1, 0.1, 0.09),
            (0.6, -0.2, 0.05, -0.1, 0.07),
            (0.3, 0, 0.2, 0, 0.12),
        )
    )


def sensitivities(shape, coils, steepness=2.5):
    """(z, y, x, coil), of unit norm in every voxel."""
    _, y, x = ((axis - n // 2) / n for axis, n in zip(np.indices(shape), shape, strict=True))
    angle = 2 * np.pi * np.arange(coils) / coils + 0.4
    maps = np.exp((steepness + 1.5j) * (x[..., None] * np.cos(angle) + y[..., None] * np.sin(angle)) + 1j * angle)
    return (maps / np.linalg.norm(maps, axis=-1, keepdims=True)).astype(np.complex64)


def direct_dft(coil_images, k):
    """(..., coil) at k (..., 3) in cycles per voxel, summed axis by axis in double precision."""
    z, y, x = (
        np.exp(-2j * np.pi * np.outer(k[..., 2 - axis], np.arange(n) - n // 2))
        for axis, n in enumerate(coil_images.shape[:3])
    )
    along_x = np.tensordot(x, coil_images, (1, 2))
    return np.einsum("nz,ny,nzyc->nc", z, y, along_x).reshape(*k.shape[:-1], -1)


def readouts(data, trajectory=None, flags=0, centre=None, **counters):
    """From data (readout, coil, sample)."""
    heads = np.zeros(len(data), mrd.ACQUISITION_HEAD)
    heads["version"], heads["flags"], heads["sample_time_us"] = 1, flags, 5
    heads["active_channels"], heads["number_of_samples"] = data.shape[1:]
    heads["center_sample"] = data.shape[2] // 2 if centre is None else centre
    for name, values in counters.items():
        heads["idx"][name] = values
    trajectory = np.zeros((len(data), data.shape[2], 0)) if trajectory is None else trajectory
    heads["trajectory_dimensions"] = trajectory.shape[2]
    return mrd.Readouts(heads, data.astype(np.complex64), trajectory.astype(np.float32), np.ones(len(data), bool))


def cartesian(image, coils=2, steepness=2.5, **counters):
    """Every line of an image (z, y, x), with twofold readout oversampling."""
    depth, height, width = image.shape
    padded = np.zeros((depth, height, 2 * width, coils), complex)
    padded[:, :, width - width // 2 :][:, :, :width] = image[..., None] * sensitivities(image.shape, coils, steepness)
    kspace = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(padded, (0, 1, 2)), axes=(0, 1, 2)), (0, 1, 2))
    z, y = np.divmod(np.arange(depth * height), height)
    lines = readouts(kspace[z, y].transpose(0, 2, 1), kspace_encode_step_1=y, kspace_encode_step_2=z, **counters)
    lines.heads["flags"][-1] = mrd.Flag.LAST_IN_SLICE
    return lines


def plain_scan(extra=""):
    return [header(extra=extra), cartesian(blobs())]


def noise(covariance, count=64, samples=128, dwell_us=5, seed=0):
    white = np.random.default_rng(seed).standard_normal((count, len(covariance), 2 * samples)).view(complex) / np.sqrt(
        2
    )
    batch = readouts(np.linalg.cholesky(covariance) @ white, flags=mrd.Flag.NOISE)
    batch.heads["sample_time_us"] = dwell_us
    return batch


def difference(image, expected):
    return np.linalg.norm(np.squeeze(image) - np.squeeze(expected)) / np.linalg.norm(expected)


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def random_complex(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


PLAIN_STEPS = "trajectory, select_all, cartesian_fft, coil_combine, image_output"


@dataclass
class Reply:
    messages: list = field(default_factory=list)

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    @property
    def images(self):
        return self.of(mrd.Image)

    @property
    def text(self):
        return "".join(message.text for message in self.of(mrd.Text))


def talk(port, *parts, tls=None):
    """Send messages, lists of them and raw bytes. Raises unless the server ends with a close."""
    return Reply(list(exchange("127.0.0.1", port, frames(*parts), tls)))


def frames(*parts):
    for part in parts:
        if isinstance(part, bytes):
            yield part
        else:
            yield from encode(part if isinstance(part, list) else [part])


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)
    return result


def stillheart(*arguments, check=True, cwd=None):
    """The command, in a process forked from one that has imported it, which saves seconds a call."""
    with tempfile.TemporaryDirectory() as folder:
        words, forks = list(map(str, arguments)), multiprocessing.get_context("forkserver")
        forks.set_forkserver_preload([*(f"stillheart.{name}" for name in _PRELOADED), "highdicom", "support"])
        process = forks.Process(target=_command, args=(words, cwd or Path.cwd(), dict(os.environ), Path(folder)))
        process.start()
        process.join(600)
        process.kill()
        done = subprocess.CompletedProcess(words, process.exitcode, *(Path(folder, n).read_text() for n in "12"))
    assert not check or done.returncode == 0, done.stderr
    return done


def _command(arguments, cwd, environment, folder):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment, COLUMNS="200")
    for descriptor in (1, 2):
        os.dup2(os.open(folder / str(descriptor), os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv[1:] = arguments
    cli.main()


def fetch(port, path, **options):
    """The status and the text."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(f"http://127.0.0.1:{port}{path}", **options)) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def answer(link):
    """All that the server sends, up to its close."""
    with link:
        return Reply(list(decode(FrameReader(link.recv_into))))


def warnings_of(result):
    return "\n".join(warning for step in result.findings.values() for warning in step.warnings)
