"""Shots, pattern, sign and axes of non-Cartesian scans."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from support import blobs, correlation, difference, direct_dft, header, readouts, sensitivities, warnings_of

from stillheart import StillheartError, reconstruct
from stillheart.acquisition.choices import Choices
from stillheart.acquisition.trajectories.pattern import fit_pattern
from stillheart.acquisition.trajectories.shots import find_shots, shot_numbers
from stillheart.acquisition.trajectories.spoke_centres import SpokeCentres
from stillheart.encoding import trajectory
from stillheart.mrd.messages import Readouts
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth

SIEMENS = (
    "<acquisitionSystemInformation><systemVendor>Siemens Healthineers</systemVendor></acquisitionSystemInformation>"
)


def small(shots=233, limit=None, **changes):
    protocol = Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=shots, **changes)
    messages = list(Simulation(Subject(seed=5), protocol).messages())
    if limit is not None:
        messages[0].xml = re.sub(r"(<segment>.*?<maximum>)\d+", rf"\g<1>{limit}", messages[0].xml, flags=re.S)
    return messages


def found(messages, **parameters):
    result = reconstruct(messages, "all_data", {f"trajectory.{name}": value for name, value in parameters.items()})
    numbers = result.findings["trajectory"].numbers
    return (numbers["planned_shots"], numbers["polar_law"]), warnings_of(result)


@pytest.mark.parametrize("law", trajectory.POLAR_LAWS)
def test_each_polar_law_is_told_from_the_others_through_gradient_delays(law):
    assert found(small(polar_law=law, gradient_delay_samples=(0.7, 0.4, -0.3))) == ((233, law), "")


@pytest.mark.parametrize("law", ["spiral", "uniform"])
def test_tissue_that_recovers_along_each_shot_does_not_pass_for_another_law(law):
    random, positions = np.random.default_rng(0), np.arange(-24.0, 25)
    shot, spoke = np.divmod(np.arange(233 * 22), 22)
    k = trajectory.phyllotaxis(shot, spoke, 233, 22, law)[:, None] * positions[:, None]

    def points(spread):
        places, coils = random.uniform(-spread, spread, (3, 12)), random.uniform(0, 1, (12, 4))
        return np.exp(-2j * np.pi * k @ places) @ coils

    data = points(0.12) + points(0.25) * spoke[:, None, None] / 21 + random.normal(0, 0.02, (*k.shape[:2], 4))
    data *= np.exp(1j * k[:, -1] @ [0.015, -0.01, 0.01])[:, None, None]  # eddy currents
    centres = SpokeCentres(data.astype("c8").reshape(233, 22, -1, 4), np.arange(233), positions)
    fit = fit_pattern(centres, [233], [], ["spiral", "uniform"])
    assert (fit.pattern.law, fit.is_confirmed) == (law, True)


@pytest.mark.parametrize("limit", [0, 231, 24 * 233, *(pytest.param(n, marks=pytest.mark.slow) for n in (233, 1000))])
@pytest.mark.parametrize("batches", [None, 14], ids=["whole", "stopped early"])
def test_the_shot_count_comes_from_the_data_whatever_the_header_says(limit, batches):
    pattern, warned = found(small(limit=limit)[:batches])
    assert pattern == (233, "spiral")
    assert "phyllotaxis of 233 shots" in warned
    assert ("stopped after 140 of 233" in warned) == bool(batches)


@pytest.mark.parametrize("fault", ["another law", "shuffled rings", "random order", "wrong choice"])
def test_a_trajectory_that_does_not_fit_is_never_unwarned(fault, monkeypatch):
    random = np.random.default_rng(0)
    laws = {
        "another law": lambda u: np.pi / 2 * u,
        "shuffled rings": lambda u: np.arccos(1 - (np.ceil(21 * u) - random.random(u.shape)).clip(0) / 21),
        "random order": lambda u: np.arccos(random.random(u.shape)) * (u > 0),
    }
    with monkeypatch.context() as patch:
        patch.setitem(trajectory.POLAR_LAWS, "spiral", laws.get(fault, trajectory.POLAR_LAWS["spiral"]))
        messages = small()
    warned = found(messages, **({"shots": 234} if fault == "wrong choice" else {}))[1]
    assert re.search(r"not confirmed.*trajectory\.shots with trajectory\.pattern", warned)


@pytest.fixture(scope="module")
def counted_and_not():
    return [Readouts.joined(small(quirks=quirks)[2:-1]) for quirks in ((), ("no_counters",))]


@pytest.mark.parametrize(
    "lost",
    [
        pytest.param([22 * 100 + 7], id="a spoke", marks=pytest.mark.slow),
        pytest.param([22 * 100], id="a shot's first"),
        pytest.param([22 * 100 + 21], id="a shot's last", marks=pytest.mark.slow),
        pytest.param([30], id="early", marks=pytest.mark.slow),
        pytest.param(range(2000, 2075), id="a burst"),
        pytest.param([900, 2500, 2530, 4000], id="several"),
    ],
)
def test_readouts_lost_among_uncounted_shots_misplace_no_others(lost, counted_and_not):
    kept = np.delete(np.arange(233 * 22), list(lost))
    starts = (small(quirks=quirks)[:2] for quirks in ((), ("no_counters",)))
    expected, result = (
        reconstruct([*start, own[kept]], "all_data") for start, own in zip(starts, counted_and_not, strict=True)
    )
    assert difference(result.images[0].pixels, expected.images[0].pixels) < 0.01
    assert "dropped" in warnings_of(result)


@pytest.mark.slow
def test_an_adults_shots_start_at_the_repeated_spoke_and_not_at_its_neighbour():
    protocol = Protocol.preset(matrix=(32,) * 3, fov_mm=(200,) * 3, shots=4000, quirks=("no_counters",))
    messages = itertools.islice(Simulation(Subject(seed=7, anatomy="adult"), protocol).messages(), 2, 12)
    first = Readouts.joined(list(messages))
    assert np.array_equal(shot_numbers(first, find_shots(first, None, Choices(), print)), np.arange(len(first)) // 22)


@pytest.mark.slow
def test_a_body_wider_than_the_readout_is_no_spike():
    protocol = Protocol.preset(matrix=(32,) * 3, fov_mm=(150,) * 3, shots=144, noise=30)
    result = reconstruct(Simulation(Subject(anatomy="adult", heart="ellipsoids"), protocol).messages(), "all_data")
    assert result.findings["clean_readouts"].warnings == []


@pytest.mark.parametrize("offset", [3, *(pytest.param(n, marks=pytest.mark.slow) for n in (0, -6))])
def test_a_spoke_with_a_spike_near_its_echo_is_dropped(offset):
    messages = small()
    expected = reconstruct(messages, "all_data").images[0].pixels
    messages[12].data[5, :, 24 + offset] += 3 * np.abs(messages[12].data).max()
    result = reconstruct(messages, "all_data")
    assert "dropped 1 of" in warnings_of(result)
    assert difference(result.images[0].pixels, expected) < 0.005


def test_shots_counted_from_one_do_not_turn_the_image():
    messages = small(limit=233)
    expected = reconstruct(messages, "all_data").images[0].pixels
    for batch in messages[2:-1]:
        batch.heads["idx"]["segment"] += 1
    assert "turned about z" in found(messages)[1]
    messages[0].xml = re.sub(r"(<segment>\s*<minimum>)0", r"\g<1>1", messages[0].xml)
    assert np.array_equal(reconstruct(messages, "all_data").images[0].pixels, expected)


@pytest.mark.slow
def test_the_preview_is_made_during_a_scan_whose_limit_is_a_multiple():
    said = []
    for quirks in (("multiple_as_limit",), ("no_counters", "called_cartesian", "trajectory_per_metre")):
        brief = {"total_variation.iterations": 1, "deformation.enabled": False}
        reconstruct(small(610, quirks=quirks), "whole_heart", brief, say=said.append)
    assert "".join(said).count("fine so far") == 6


def test_a_siemens_scan_breathes_the_right_way():
    simulation = Simulation(Subject(), Protocol.preset(size="tiny", quirks=("opposite_sign",)))
    result = reconstruct(simulation.messages(), "symphonic", {"symphonic.phases": ["MD"]})
    assert result.findings["fnav"].numbers["amplitudes_lps_mm"][0] == pytest.approx([1.5, -3, -10], abs=1.5)
    assert Judge(Truth(simulation)).scores(result.images[0].pixels[0]).shift_mm < 1.2


def spokes_2d(radii=None, count=96):
    angles, radii = np.arange(count) * np.pi * 0.618, np.arange(64) / 64 - 0.5 if radii is None else radii
    k = np.stack([np.outer(np.cos(angles), radii), np.outer(np.sin(angles), radii), 0 * np.outer(angles, radii)], -1)
    return k, direct_dft(blobs()[..., None] * sensitivities((1, 32, 32), 2), k).transpose(0, 2, 1)


def test_the_sign_follows_the_vendor_unless_it_is_set():
    k, data = spokes_2d()
    siemens, plain = (header((32, 32, 1), trajectory="radial", extra=extra) for extra in (SIEMENS, ""))
    for text, values, sign in ((siemens, data.conj(), "auto"), (siemens, data, "minus"), (plain, data.conj(), "plus")):
        result = reconstruct([text, readouts(values, k[..., :2])], parameters={"trajectory.signal_sign": sign})
        assert difference(result.images[0].pixels, blobs()) < 0.05


def test_axes_put_a_sites_order_and_signs_right():
    k, data = spokes_2d()
    scan = [header((32, 32, 1), trajectory="radial"), readouts(data, k[..., 1::-1] * [1, -1])]
    assert correlation(reconstruct(scan).images[0].pixels, blobs()) < 0.5
    assert difference(reconstruct(scan, parameters={"trajectory.axes": "Y, -x, z"}).images[0].pixels, blobs()) < 0.05
    with pytest.raises(StillheartError, match="x, y and z once each"):
        reconstruct(scan, parameters={"trajectory.axes": "x,x,z"})


@pytest.mark.parametrize(
    "text",
    [
        header((32, 32, 2), (32, 32, 2)),
        header((64, 64, 2), (64, 64, 1), (2, 2, 5)),
        header((32, 32, 2), (32, 64, 1), (4, 2, 5), fov=(128, 128, 5)),
    ],
    ids=["two partitions", "another protocol", "doubled in y"],
)
def test_pulseq_radial_under_a_cartesian_header(text):
    k, data = spokes_2d()
    (image,) = reconstruct([text, readouts(data, 250 * k)]).images
    assert difference(image.pixels, blobs()) < 0.05
    assert image.head["field_of_view"][:2].tolist() == [128, 128]


def test_spokes_with_no_trajectory_are_not_taken_for_lines():
    with pytest.raises(StillheartError, match="radial readouts carry no trajectory"):
        reconstruct([header(), readouts(spokes_2d()[1], kspace_encode_step_1=range(96))])


def test_the_unit_belongs_to_the_scan_and_not_to_an_image():
    parts = [spokes_2d((np.arange(64) / 64 - 0.5) * share) for share in (0.5, 1)]
    batches = [readouts(data, 2 * k[..., :2], contrast=index) for index, (k, data) in enumerate(parts)]
    for image in reconstruct([header((32, 32, 1), trajectory="radial"), *batches]).images:
        assert correlation(image.pixels, blobs()) > 0.98


def with_ramps(text):
    times = {"rampUpTime": 50, "flatTopTime": 220, "rampDownTime": 50, "acqDelayTime": 2.5}
    entries = "".join(
        f"<userParameterLong><name>{n}</name><value>{v}</value></userParameterLong>" for n, v in times.items()
    )
    described = f"<trajectoryDescription><identifier>ConventionalEPI</identifier>{entries}</trajectoryDescription>"
    return replace(text, xml=text.xml.replace("</encoding>", f"{described}</encoding>"))


def ramp_radii():
    gradient = np.interp(np.arange(0.25, 320, 0.5), [0, 50, 270, 320], [0, 1, 1, 0])
    area = np.cumsum(gradient)[4::10]
    return (area - area[32]) / (2 * (area[32] - area[0]))


@pytest.mark.parametrize("label", ["radial", "cartesian"])
def test_ramp_sampled_spokes_are_no_epi(label):
    k, data = spokes_2d(ramp_radii())
    scan = [with_ramps(header((32, 32, 1), trajectory=label)), readouts(data, k[..., :2])]
    assert difference(reconstruct(scan).images[0].pixels, blobs()) < 0.05


def test_a_computed_phyllotaxis_follows_the_ramps():
    shot, spoke = np.divmod(np.arange(144 * 22), 22)
    k, image = trajectory.Spokes(trajectory.phyllotaxis(shot, spoke, 144, 22), ramp_radii())[:], blobs((20, 20, 20))
    data = direct_dft(image[..., None] * sensitivities(image.shape, 2), k).transpose(0, 2, 1)
    text = header((20, 20, 20), (20, 20, 20), (4, 4, 4), "radial", {"segment": (143, 0)})
    assert difference(reconstruct([with_ramps(text), readouts(data, segment=shot)]).images[0].pixels, image) < 0.1


def test_missing_partitions_of_a_stack_are_named():
    protocol = Protocol.preset("spiral_stack", "tiny", shots=30)
    messages = [
        m[~np.isin(m.heads["idx"]["kspace_encode_step_2"], (7, 8, 15))] if isinstance(m, Readouts) else m
        for m in Simulation(Subject(), protocol).messages()
    ]
    assert "no readout has partition 7 to 8, 15" in warnings_of(reconstruct(messages))


@pytest.mark.slow
def test_a_body_wider_than_the_readout_does_not_pass_for_another_law():
    subject = Subject(seed=653, anatomy="adult", fat=0.42, rr_ms=740, excursion_mm=(1.8, -3.6, -12))
    protocol = Protocol.preset(matrix=(32,) * 3, fov_mm=(200,) * 3, shots=987, gradient_delay_samples=(0.8, 0.6, 0.3))
    assert found(list(Simulation(subject, protocol).messages())) == ((987, "spiral"), "")


@pytest.mark.slow
def test_the_chemical_shift_of_recovering_fat_does_not_pass_for_another_law():
    subject = Subject(seed=625, anatomy="adult", size=0.6, fat=1.5, excursion_mm=(1, -2, -6))
    changes = {"fov_mm": (120,) * 3, "noise": 65, "field_t": 3, "readout_ms": 0.5, "fat_recovery": (0.2, 1)}
    protocol = Protocol.preset(matrix=(32, 32, 32), shots=987, gradient_delay_samples=(0.8, 0.6, 0.3), **changes)
    assert found(list(Simulation(subject, protocol).messages()))[0] == (987, "spiral")
