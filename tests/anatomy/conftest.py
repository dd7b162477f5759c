import pytest

from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


@pytest.fixture(scope="session")
def beating():
    """The truth, and its images from end-diastole to end-systole and half-way back."""
    protocol = Protocol.preset(matrix=(72, 72, 72), fov_mm=(200, 200, 200), shots=50)
    truth = Truth(Simulation(Subject(seed=31, anatomy="adult"), protocol))
    full, half, empty = (truth.image(state) for state in (0, 0.5, 1))
    return truth, [full, half, empty, half]
