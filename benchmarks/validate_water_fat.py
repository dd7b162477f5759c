"""`whole_heart` on adults with two echoes and unsuppressed fat: how much fat is left in Water about the coronaries."""

import numpy as np
from scipy import spatial

from benchmarks.harness import picture, state
from stillheart import reconstruct
from stillheart.simulation.bodies.adult import Adult
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

_SCANS = {1.5: ((2.3, 4.5), 60), 3: ((1.2, 2.3), 125)}
"""By field: the echo times in ms, and the heart's off-resonance in Hz."""
_NEAR_MM, _ALL_FAT = 8.0, 1000.0


def main() -> None:
    for seed, (field_t, (times_ms, off_hz)) in enumerate(_SCANS.items(), 651):
        subject = Subject(seed=seed, anatomy="adult", fat=1.2, off_resonance_hz=off_hz)
        plain = Protocol.preset(matrix=(64,) * 3, fov_mm=(200,) * 3, shots=987, noise=300)
        protocol = plain.model_copy(update={"field_t": field_t, "echo_times_ms": times_ms, "readout_ms": 1})
        simulation = Simulation(subject, protocol)
        result, anatomy = reconstruct(simulation.messages(), "whole_heart", progress=False), simulation.anatomy
        images = [result.named(word).pixels[0] for word in ("Water", "Fat")]
        picture(f"water-fat-{field_t}", images)
        water, fat = (
            Truth(Simulation(subject.model_copy(update={"fat": share}), plain)).image(subject.plateau)
            for share in (0, _ALL_FAT)
        )
        assert isinstance(anatomy, Adult)
        arteries = spatial.KDTree(np.vstack(list(anatomy.arteries_mm(subject.plateau).values())))
        places_mm = simulation.geometry.to_patient(np.moveaxis(np.indices(water.shape)[::-1], 0, -1))
        near = arteries.query(places_mm, distance_upper_bound=_NEAR_MM)[0] < np.inf
        shares = np.linalg.lstsq(np.c_[water[near], fat[near]], np.c_[images[0][near], images[1][near]])[0]
        shares *= 100 / shares.sum(1, keepdims=True)
        state(f"{field_t} T: the percentage of fat that is in Water", abs(shares[1, 0]), at_most=10)
        state("  and of water that is in Fat", abs(shares[0, 1]))
