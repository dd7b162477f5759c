"""Traces and reformats on a true image of an adult with an anomalous, narrowed right coronary."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import ndimage, spatial

from stillheart.anatomy.coronaries.tracing import before_a_vein
from stillheart.chain import Context, Volume
from stillheart.chain.findings import Findings
from stillheart.chain.settings import Settings
from stillheart.gadgets.coronaries import Coronaries
from stillheart.mrd.geometry import Geometry
from stillheart.mrd.messages import ACQUISITION_HEAD, IMAGE_COUNTERS
from stillheart.simulation.bodies.drawn_body import DrawnBody
from stillheart.simulation.bodies.tissues import Grid
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject
from stillheart.simulation.truth import Truth


@pytest.fixture(scope="module")
def adult():
    subject = Subject(seed=32, anatomy="adult", fat=0.25, anomalous_ostium=True, narrowing=0.5)
    truth = Truth(Simulation(subject, Protocol.preset(matrix=(128, 128, 128), fov_mm=(165, 165, 165), shots=50)))
    return truth.image(0.22), truth.geometry, truth.anatomy.arteries_mm(0.22)


def traced(image, geometry, **parameters):
    still = Volume(image, geometry, ("Final",), np.zeros(1, ACQUISITION_HEAD)[0], dict.fromkeys(IMAGE_COUNTERS, 0))
    said = []
    context = Context(None, Settings(), said.append, Findings("coronaries"))
    made = {" ".join(v.words): v for v in Coronaries(**parameters).process(iter([still]), context)}
    lines = context.findings.numbers.get("centrelines_lps_mm", {})
    return made, {name: np.array(line) for name, line in lines.items()}, "".join(said)


def off_mm(points_mm, *lines_mm):
    return spatial.KDTree(ndimage.zoom(np.vstack(lines_mm), (6, 1), order=1)).query(points_mm)[0]


def test_each_artery_is_followed_named_and_laid_flat(adult):
    image, geometry, true = adult
    made, lines, said = traced(image, geometry)
    assert list(made) == [
        "Final",
        *(f"Derived {n} Final" for n in ("RCA Curved", "LAD Curved", "LCX Curved", "MIP Ostia")),
    ]
    for name in ("RCA", "LM"):
        assert np.linalg.norm(lines[name][0] - true[name][0]) < 3
    for name, parts in (("RCA", ["RCA"]), ("LAD", ["LM", "LAD"]), ("LCX", ["LM", "LCX"])):
        misses_mm = off_mm(lines[name], *(true[part] for part in parts))
        assert len(misses_mm) > 40
        assert misses_mm[:40].mean() < 0.6 < 2.5 > misses_mm.max()
        assert f"{name} " in said
    flat = made["Derived RCA Curved Final"]
    along = ndimage.map_coordinates(flat.pixels[0], flat.geometry.to_voxels(lines["RCA"][:50])[:, 1::-1].T)
    assert along == pytest.approx(
        ndimage.map_coordinates(image, geometry.to_voxels(lines["RCA"][:50])[:, ::-1].T), rel=0.08
    )


def test_a_trace_stops_at_a_gap_and_a_users_points_lead_it_on(adult):
    image, geometry, true = adult
    places_mm = geometry.to_patient(np.moveaxis(np.indices(image.shape)[::-1], 0, -1))
    is_gone = np.linalg.norm(places_mm - true["LAD"][22], axis=-1) < 5
    cut = np.where(is_gone, np.median(image[is_gone]), image)
    end_mm = traced(cut, geometry)[1]["LAD"][-1]
    assert np.linalg.norm(true["LAD"] - end_mm, axis=1).argmin() < 22
    guided = traced(cut, geometry, points_mm={"LAD": true["LAD"][:32:5].tolist()})[1]["LAD"]
    assert len(guided) > 60
    assert np.median(off_mm(guided, true["LAD"])) < 0.6


def test_a_trace_passes_a_narrowing_that_dims_the_lumen(adult):
    image, geometry, true = adult
    places_mm = geometry.to_patient(np.moveaxis(np.indices(image.shape)[::-1], 0, -1))
    dimmed = image * (1 - 0.58 * np.exp(-((np.linalg.norm(places_mm - true["LAD"][22], axis=-1) / 5) ** 6)))
    line_mm = traced(dimmed.astype("f4"), geometry)[1]["LAD"]
    assert len(line_mm) > 60
    assert off_mm(line_mm, true["LM"], true["LAD"]).max() < 2.5


def test_what_cannot_be_seen_is_named_and_left_out(adult):
    image, geometry, _ = adult
    made, lines, said = traced(ndimage.gaussian_filter(image, 2.5), geometry)
    assert not lines.keys() & {"LAD", "LCX"}
    assert "not found" in said
    assert not any("LAD" in name for name in made)
    assert "no aortic root" in traced(0 * image, geometry)[2]


@pytest.mark.parametrize(("seed", "fat"), [(902, 0.75), (905, 0.85)])
def test_no_coronary_is_drawn_in_the_bright_fat_of_a_heart_that_has_none(seed, fat):
    body = DrawnBody(Subject(seed=seed, anatomy="adult", fat=fat, has_coronaries=False))
    grid = Grid.over(body.landmarks.heart_mm, np.full(3, 165.0), 1.8)
    image = np.abs(ndimage.gaussian_filter(body.render(grid), 0.5)).astype("f4")
    _, lines, said = traced(image, Geometry(grid.shape, (1.8 * grid.shape[0],) * 3))
    assert not lines
    assert "not found: RCA, LM, LAD, LCX" in said


def test_a_trace_ends_where_its_vessel_becomes_fuller_but_not_after_a_narrowing():
    line_mm = np.c_[np.arange(100.0), np.zeros((100, 2))]
    vein, narrowed = (
        SimpleNamespace(at=lambda points_mm, own=own: np.interp(points_mm[:, 0], *own))
        for own in (([50, 52], [0.5, 1]), ([24, 27, 30, 33], [0.7, 0.3, 0.3, 0.7]))
    )
    assert 42 < len(before_a_vein(vein, line_mm)) <= 50
    assert len(before_a_vein(narrowed, line_mm)) == 100
