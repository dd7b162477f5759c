"""Noise prewhitening, from this session's noise readouts or from a stored measurement."""

import contextlib
import itertools
from dataclasses import dataclass, replace

import numpy as np

from stillheart.acquisition.noise_store import NoiseMeasurement, NoiseStore
from stillheart.chain import Context, Gadget, Items, Plot, Readouts
from stillheart.chain.scan import Whitened
from stillheart.encoding.coils import covariance, whitening_matrix
from stillheart.findings import causes


@dataclass
class _Sums:
    products: np.ndarray | float = 0.0
    samples: int = 0
    dwell_us: float = 0.0


class Prewhiten(Gadget):
    """Decorrelate the coils and scale their noise to 1. Noise readouts are also stored under the measurement's id."""

    consumes = produces = (Readouts,)

    def process(self, items: Items, context: Context) -> Items:
        by_coils, matrix, started = dict[int, _Sums](), None, False
        for item in items:
            if not isinstance(item, Readouts):
                yield item
            elif item.is_noise:
                products, samples = covariance(item.data), int(item.usable.sum()) * item.data.shape[2]
                sums, dwell_us = by_coils.get(len(products), _Sums()), float(item.heads["sample_time_us"][0])
                by_coils[len(products)] = _Sums(sums.products + products, sums.samples + samples, dwell_us)
            else:
                if not started:
                    started, noise = True, _keep(by_coils, item.data.shape[1], context) or _stored(context)
                    matrix = _matrix(noise, item, context) if noise else None
                    if matrix is not None:
                        yield Whitened()
                yield item.mixed(matrix) if matrix is not None and len(matrix) == item.coils else item
        if not started and (noise := _keep(by_coils, 0, context)):
            context.say(f"measured the noise of {len(noise.covariance)} coils")


def _keep(by_coils: dict[int, _Sums], coils: int, context: Context) -> NoiseMeasurement | None:
    """A noise scan may hold the body coil's readouts too; without a scan to match, the most coils are meant."""
    sums, receiver = by_coils.get(coils) or by_coils.get(max(by_coils, default=0)), context.acquisition.receiver
    if not (sums and sums.samples):
        return None
    noise = NoiseMeasurement(np.asarray(sums.products) / sums.samples, sums.dwell_us, receiver.coil_names)
    if receiver.measurement_id:
        try:
            NoiseStore(context.settings.state_dir).save(receiver.measurement_id, _in_other_sign(noise, context))
        except OSError as error:
            context.report(causes.NOT_STORED, f"the noise measurement could not be stored: {error.strerror}")
    return noise


def _in_other_sign(noise: NoiseMeasurement, context: Context) -> NoiseMeasurement:
    """Between the store, which has the scanner's sign, and the chain."""
    return replace(noise, covariance=noise.covariance.conj()) if context.acquisition.is_conjugated else noise


def _stored(context: Context) -> NoiseMeasurement | None:
    receiver = context.acquisition.receiver
    wanted, scan_id, names = receiver.noise_measurement_id, receiver.measurement_id, receiver.coil_names
    if not wanted:
        return None
    # Older converters give only the last part of the id; the rest is shared with this scan's.
    noise = _pinned([wanted, f"{scan_id.rpartition('_')[0]}_{wanted}"], context)
    if noise is None:
        context.report(
            causes.NOT_WHITENED,
            "the noise scan that this one depends on was never received, so the data are not whitened",
        )
        return None
    if names and noise.coil_names and names != noise.coil_names:
        if not set(names) <= set(noise.coil_names) or len(noise.coil_names) != len(noise.covariance):
            context.report(causes.NOT_WHITENED, "the noise scan used other coils, so the data are not whitened")
            return None
        order = [noise.coil_names.index(name) for name in names]
        noise = NoiseMeasurement(noise.covariance[np.ix_(order, order)], noise.dwell_us, names)
    return _in_other_sign(noise, context)


def _pinned(ids: list[str], context: Context) -> NoiseMeasurement | None:
    """A stored scan keeps a copy of the measurement that it used, so that a retry or a replay gives the same image."""
    scan_dir = context.settings.scan_dir
    for folder, measurement_id in itertools.product(filter(None, [scan_dir, context.settings.state_dir]), ids):
        if noise := NoiseStore(folder).load(measurement_id):
            if scan_dir and folder != scan_dir:
                with contextlib.suppress(OSError):  # the server warns of a full disk
                    NoiseStore(scan_dir).save(measurement_id, noise)
            return noise
    return None


def _matrix(noise: NoiseMeasurement, readouts: Readouts, context: Context) -> np.ndarray | None:
    coils, dwell_us = readouts.data.shape[1], float(readouts.heads["sample_time_us"][0])
    if len(noise.covariance) != coils or not noise.covariance.any():
        context.report(
            causes.NOT_WHITENED,
            f"the noise measurement is empty or not of these {coils} coils, so the data are not whitened",
        )
        return None
    # Noise power falls with the dwell time, and the receiver's filter takes some from the measurement.
    scale = noise.dwell_us / dwell_us if noise.dwell_us > 0 and dwell_us > 0 else 1
    scale /= context.acquisition.receiver.relative_noise_bandwidth
    sigmas = np.sqrt(np.diag(noise.covariance).real)
    correlation = np.abs(noise.covariance) / np.maximum(np.outer(sigmas, sigmas), np.finfo(float).tiny)
    context.record(Plot("Noise correlation", "coil", "coil", picture=correlation, colour_label="magnitude"))
    context.record(mean_noise_sigma=float(f"{sigmas.mean():.4g}"))
    return whitening_matrix(noise.covariance * scale)
