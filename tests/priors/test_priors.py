"""Any prior in any solving gadget, a user's own among them."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from project.examples import BLOCK
from support import blobs, cartesian, correlation, difference, header, noise, random_complex

from stillheart import StillheartError, reconstruct
from stillheart.priors import prior
from stillheart.simulation.protocol import Protocol
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.subject import Subject

IN_SPACE = ["total_variation", "log_variation", "wavelets", "patches"]
PLATEAUS = 30 * np.rint(2 * blobs())
CINE = (
    "[si_projections, prewhiten, buffer, trajectory, steady_state, self_gating: {cardiac: ecg},"
    " binning: {cardiac_bins: 4, respiratory_bins: %d}, %s, image_output]"
)


def solved(step):
    lines = cartesian(PLATEAUS, 4)
    lines.data += np.float32(32) * random_complex(*lines.data.shape)
    scan = [header(), noise(2 * 32**2 * np.eye(4)), lines]
    return reconstruct(scan, f"[prewhiten, buffer, trajectory, select_all, {step}, image_output]").images[0]


def error_of(image):
    return difference(image.pixels * np.sum(PLATEAUS) / image.pixels[0][PLATEAUS > 0].sum(), PLATEAUS)


@pytest.mark.parametrize("gadget", ["total_variation", "wavelet_cs", "prost", "sense"])
@pytest.mark.parametrize("name", IN_SPACE)
def test_every_prior_removes_noise_in_every_gadget(gadget, name):
    errors = (error_of(solved(f"{gadget}: {{prior: {name}, weight: {weight}}}")) for weight in (0.25, 0.6, 0.1))
    plain = error_of(solved("sense"))
    assert any(error < 0.85 * plain for error in errors)  # each pair has its own best weight


def test_a_series_says_when_its_prior_is_not_the_one_that_its_word_suggests():
    assert solved("total_variation").meta["SeriesDescription"] == ["TV"]
    assert solved("total_variation: {prior: Wavelets}").meta["SeriesDescription"] == ["TV", "wavelets"]


@pytest.mark.parametrize(
    ("name", "cause"), [("wavelet", "did you mean 'wavelets'"), ("temporal_variation", "along time")]
)
def test_a_prior_that_cannot_serve_is_refused_with_its_line(name, cause):
    with pytest.raises(StillheartError, match=f"line 1.*total_variation.prior.*{cause}"):
        solved(f"total_variation: {{prior: {name}}}")


@pytest.fixture(scope="module")
def beating():
    protocol = Protocol.preset(size="tiny", matrix=(24, 24, 24), shots=377, ecg=True, noise=3000)
    messages = list(Simulation(Subject(), protocol).messages())
    return messages, np.array([i.pixels[0] for i in reconstruct(messages, CINE % (1, "cine: {weight: 0}")).images])


def roughness(frames, axis):
    return np.abs(np.diff(frames, axis=axis)).mean()


@pytest.mark.parametrize("name", [*IN_SPACE, "temporal_components", "temporal_variation"])
@pytest.mark.slow
def test_every_prior_smooths_a_cine(beating, name):
    messages, plain = beating
    result = reconstruct(messages, CINE % (1, f"cine: {{prior: {name}, weight: 0.5, iterations: 4}}"))
    frames = np.array([image.pixels[0] for image in result.images])
    assert correlation(frames, plain) > 0.95
    assert roughness(frames, 0) < 0.9 * roughness(plain, 0)


@pytest.mark.slow
def test_the_5d_solver_takes_a_prior_by_name(beating):
    step = "motion_resolved: {prior: %s, spatial_weight: 1, pooled_iterations: 2, iterations: 1, preview: false}"
    usual, other = (
        reconstruct(beating[0], CINE % (2, step % name)).images[0] for name in ("total_variation", "wavelets")
    )
    assert other.meta["SeriesDescription"] == ["5D", "wavelets"]
    assert 0.01 < difference(other.pixels, usual.pixels) < 0.3


@pytest.mark.slow
def test_the_tutorials_denoiser_comes_by_its_entry_point(tmp_path, monkeypatch, request, beating):
    page = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()
    (tmp_path / "my_denoiser.py").write_text(
        next(text for file, _, text in BLOCK.findall(page) if file.endswith("my_denoiser.py"))
    )
    ((group, entries),) = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])["project"][
        "entry-points"
    ].items()
    (info := tmp_path / "my_denoiser-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my_denoiser\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in entries.items()))
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(prior._entry_points.cache_clear)
    prior._entry_points.cache_clear()
    (name,) = entries
    assert error_of(solved(f"total_variation: {{prior: {name}, weight: 1}}")) < 0.85 * error_of(solved("sense"))
    frames = [i.pixels[0] for i in reconstruct(beating[0], CINE % (1, f"cine: {{prior: {name}, weight: 2}}")).images]
    assert roughness(np.array(frames), 0) < 0.9 * roughness(beating[1], 0)
