import re

import numpy as np
import pytest
from support import blobs, cartesian, difference, header, readouts

from stillheart import reconstruct
from stillheart.anatomy.ventricle import segment_ventricle
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import build_chain, steps_from_text
from stillheart.mrd.geometry import Geometry
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


@pytest.fixture(scope="module")
def mirrored():
    subject = Subject(anatomy="adult", seed=3, mirrored=True, fat=0.9)
    simulation = Simulation(subject, Protocol.preset(matrix=(48, 48, 48), fov_mm=(190, 190, 190), shots=987))
    said = []
    return Truth(simulation), reconstruct(simulation.messages(), "cine", say=said.append), "".join(said)


def series(result, description):
    return [image for image in result.images if image.description == description.replace(" ", "_")]


def geometry_of(image):
    return Geometry.of_image(image.head, image.pixels.shape)


def test_a_cine_is_at_end_expiration_and_as_deep_as_the_beat(mirrored):
    truth, result, _ = mirrored
    frames, judge = series(result, "Cine"), Judge(truth)
    assert [int(image.head["phase"]) for image in frames] == list(range(20))
    assert float(frames[10].meta["TriggerTime"][0]) == pytest.approx(450, abs=15)
    full, empty = (judge.scores(frames[phase].pixels[0]) for phase in (1, 8))
    assert full.contraction < 0.12 < 0.85 < empty.contraction
    assert max(full.shift_mm, empty.shift_mm) < 1.5
    assert full.error < 0.2
    assert empty.error < 0.3  # a minute of data leaves systole few spokes


def test_the_left_ventricle_of_a_heart_on_the_right_is_measured(mirrored):
    truth, result, said = mirrored
    numbers, (full_ml, empty_ml) = (
        result.findings["ventricle_volume"].numbers,
        truth.anatomy.left_ventricle_ml([0.0, 1]),
    )
    assert numbers["estimated_ejection_fraction_percent"] == pytest.approx(100 * (1 - empty_ml / full_ml) - 5, abs=6)
    assert "up to 10 points weak" in said  # tests/anatomy has the accuracy on finer voxels
    assert numbers["end_diastolic_ml"] == pytest.approx(full_ml, rel=0.15)
    assert numbers["stroke_volume_ml"] == pytest.approx(
        numbers["end_diastolic_ml"] - numbers["end_systolic_ml"], abs=0.2
    )
    stated = int(re.search(r"ejection fraction (\d+)%", said)[1])
    assert stated == pytest.approx(numbers["estimated_ejection_fraction_percent"], abs=0.55)
    mask = series(result, "LVMask Derived")[0]
    centre_mm = geometry_of(mask).to_patient(np.argwhere(mask.pixels[0]).mean(0)[::-1])
    assert centre_mm == pytest.approx(truth.anatomy.left_ventricle_mm(0)[0], abs=4)


@pytest.mark.parametrize("name", ["2CH", "3CH", "4CH", "SAX"])
def test_a_view_lies_on_the_true_axis_and_shows_what_its_header_says(mirrored, name):
    truth, result, _ = mirrored
    frames, source = series(result, f"Derived {name} Cine"), series(result, "Cine")[0]
    view, (centre_mm, axes_mm, _) = geometry_of(frames[0]), truth.anatomy.left_ventricle_mm(0)
    assert len(frames) == 20
    assert np.linalg.det(view.directions) == pytest.approx(1, abs=1e-4)
    along = abs(view.directions[2] @ axes_mm[2]) / np.linalg.norm(axes_mm[2])
    assert along > 0.98 if name == "SAX" else along < 0.17
    assert name == "SAX" or abs((centre_mm - view.position_mm) @ view.directions[2]) < 3
    places = np.moveaxis(np.indices(view.shape)[::-1], 0, -1)
    nearest = np.rint(geometry_of(source).to_voxels(view.to_patient(places))).astype(int)
    inside = ((nearest > 0) & (nearest < 47)).all(-1)
    assert np.corrcoef(frames[0].pixels[0][inside], source.pixels[0][tuple(nearest[inside].T[::-1])])[0, 1] > 0.9


def test_a_cine_of_noise_has_no_ventricle():
    noise = np.random.default_rng(0).rayleigh(size=(6, 40, 40, 40)).astype(np.float32)
    assert segment_ventricle(noise, np.full(3, 4.0)).doubt
    assert segment_ventricle(0 * noise, np.full(3, 4.0)).doubt


def test_a_ventricle_that_the_image_cuts_off_is_not_measured(mirrored):
    truth, result, _ = mirrored
    cine = np.array([image.pixels[0] for image in series(result, "Cine")])
    z = round(truth.geometry.to_voxels(truth.anatomy.left_ventricle_mm(0)[0])[2])
    assert segment_ventricle(
        cine[:, z - 5 :], truth.geometry.voxel_mm, to_image=truth.geometry.directions[::-1].T
    ).doubt


@pytest.mark.slow
def test_one_parameter_adds_views_and_projections_to_a_still_image(radial_messages):
    plain, viewed = (reconstruct(radial_messages, "simba", {"standard_views.enabled": on}) for on in (False, True))
    assert [image.description for image in plain.images] == ["SIMBA"]
    views = ("2CH", "3CH", "4CH", "SAX", "MIP Axial", "MIP Coronal")
    assert [image.description for image in viewed.images] == [
        "SIMBA",
        *(f"Derived_{view}_SIMBA".replace(" ", "_") for view in views),
    ]
    assert [plot.title for plot in viewed.findings["standard_views"].plots] == list(views)
    lost = reconstruct(
        radial_messages, "simba", {"standard_views.enabled": True, "standard_views.seed_mm": [900, 0, 0]}
    )
    assert len(lost.images) == 1
    assert "views withheld" in lost.findings["standard_views"].warnings[0]


@pytest.mark.slow
def test_final_is_a_frame_of_the_cine_and_both_start_from_the_early_pass(radial_messages, radial_judge):
    brief = {
        "deformation.enabled": False,
        "resting_state.cardiac_bins": 10,
        "buffer.interim_at": [],
        "buffer.early_pass_if_short": True,
        "cine.iterations": 2,
    }
    result = reconstruct(radial_messages, "exam", brief)
    assert result.findings["cardiac_motion"].numbers["misfit_ratio"] < 0.8
    assert len(result.findings["total_variation"].plots[0].lines["_"][0]) == 3
    assert [name.partition("_")[0] for name in result.series[:3]] == ["Preview", "Final", "Cine"]
    frames, final = [image.pixels[0] for image in series(result, "Cine")], result.named("Final").pixels[0]
    assert [radial_judge.scores(frame).contraction for frame in frames[0:5:4]] == pytest.approx([0, 1], abs=0.15)
    assert min(difference(frame, final) for frame in frames) < 0.04


def test_a_chain_without_cardiac_motion_gets_it_where_the_beat_is_solved():
    front = "include: _free_running, self_gating"
    chains = {
        "binning, cine: {method: resolved}": True,
        "resting_state: {cardiac_bins: 20}, total_variation": True,
        "resting_state, total_variation": False,
    }
    for steps, is_added in chains.items():
        chain = build_chain("old", steps_from_text(f"[{front}, {steps}, image_output]", "old"), Settings(), {})
        assert (chain.steps[-3][0] == "cardiac_motion") == is_added


@pytest.mark.slow
def test_every_source_of_triggers_gives_as_good_a_cine():
    protocol = Protocol.preset(size="tiny", shots=987, coils=6, ecg=True, noise=2000, pilot_tone=3e4)
    simulation = Simulation(Subject(seed=8), protocol)
    messages, judge, errors = list(simulation.messages()), Judge(Truth(simulation)), []
    for source in ("self", "ecg", "pilot_tone"):
        result = reconstruct(messages, "cine", {"self_gating.cardiac": source, "standard_views.enabled": False})
        errors.append(np.mean([judge.scores(image.pixels[0]).error for image in series(result, "Cine")[::2]]))
    assert max(errors) < 1.05 * min(errors)


def test_cartesian_bins_give_a_cine(tmp_path):
    shape, phases, repeats = (16, 16, 16), 4, 4
    truths = [blobs(shape) * (1 + 0.5 * phase * (np.arange(16) > 8)) for phase in range(phases)]
    lines = [cartesian(image) for image in truths]
    count = phases * repeats * 256
    phase, line = np.arange(count) // 16 % phases, np.arange(count) // (16 * phases) * 16 % 256 + np.arange(count) % 16
    data = np.array([lines[p].data[n] for p, n in zip(phase, line, strict=True)])
    scan = readouts(data, kspace_encode_step_1=line % 16, kspace_encode_step_2=line // 16)
    scan.heads["acquisition_time_stamp"] = 5 * np.arange(count)
    gate = """
from dataclasses import replace
import numpy as np
from stillheart.chain import Gadget, Scan
from stillheart.motion.gating import Gating

class Paced(Gadget):
    consumes, produces = (Scan,), (Scan, Gating)

    def handle(self, scan, context):
        yield replace(scan, gating=Gating(np.arange(-1, 66) * 0.8 + 0.095))
"""
    chain = "[buffer, trajectory, paced, binning: {cardiac_bins: 4, respiratory_bins: 1}, cine, image_output]"
    (tmp_path / "paced.py").write_text(gate)
    result = reconstruct([header((32, 16, 16), shape, (8, 8, 8)), scan], chain, gadget_dirs=[tmp_path])
    frames = [image.pixels[0] for image in series(result, "Cine")]
    assert [np.argmin([difference(frame, truth) for truth in truths]) for frame in frames] == [0, 1, 2, 3]
    assert max(map(difference, frames, truths)) < 0.12
