"""Simulated people as maps of tissues and parts, with far more variety than the simulator's own adults have."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from stillheart.simulation.bodies.drawn_body import DrawnBody
from stillheart.simulation.subject import Subject

_FIRST_SEED = 100_000  # far from any subject that is scored
STACK_STEP_MM, STACK_SHAPE = (3.0, 1.5, 1.5), (44, 128, 128)
VOLUME_STEP_MM, VOLUME_SHAPE = 2.7, (84, 84, 84)


def _person(number: int) -> tuple[DrawnBody, np.random.Generator]:
    subject = Subject(seed=_FIRST_SEED + number, anatomy="adult")
    random = subject.random("training")
    return DrawnBody(subject, 1.0, random.choice([0, random.uniform(0, 0.3), random.uniform(0.3, 0.75)])), random


def stack(number: int) -> np.ndarray:
    """(2, plane, y, x): tissues and parts, on about the short axis, from beyond the apex into the atria."""
    body, random = _person(2 * number)
    assert body.heart is not None
    axes = body.heart.chambers.axes @ Rotation.from_rotvec(random.normal(0, 0.07, 3)).as_matrix()
    centre_mm = body.placed(body.heart.in_layout(np.array([-12.0, 0, -37])))
    canvas = body.painted(STACK_SHAPE, centre_mm, axes[::-1] * np.array(STACK_STEP_MM)[:, None])
    return np.stack([canvas.tissues, canvas.parts])


def volume(number: int) -> np.ndarray:
    """(2, z, y, x): tissues and parts, on the patient's axes."""
    body, _ = _person(2 * number + 1)
    canvas = body.painted(VOLUME_SHAPE, body.landmarks.heart_mm, VOLUME_STEP_MM * np.eye(3)[::-1])
    return np.stack([canvas.tissues, canvas.parts])


def drawn(make: Callable[[int], np.ndarray], count: int, scratch: Path) -> np.ndarray:
    """(person, 2, ...). They are kept in `scratch`, since drawing them takes minutes."""
    path = scratch / f"{make.__name__}-{count}.npy"
    if not path.exists():
        np.save(path, np.array([make(number) for number in range(count)]))
    return np.load(path)
