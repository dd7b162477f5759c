"""Programs and stored files of the first release. `version_1/` was made with commit a94f9b5, and never changes."""

import importlib
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import correlation, stillheart

from stillheart import reconstruct
from stillheart.chain import Scan
from stillheart.chain.settings import Settings
from stillheart.engine.loading import build_chain, steps_from_text
from stillheart.mrd.files import read_images
from stillheart.server.spool import Spool
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.truth import Truth

RELEASE = Path(__file__).with_name("version_1")
PROMISED = json.loads((RELEASE / "surface.json").read_text())


def test_public_names_arguments_flags_chains_and_parameters_are_all_there():
    present = runpy.run_path(str(Path(__file__).with_name("surface.py")))["surface"]()
    assert sorted(set(PROMISED["public"]) - present) == []


def test_old_import_paths_give_the_same_objects():
    assert all(importlib.import_module(name) for name in PROMISED["modules"])
    assert importlib.import_module("stillheart.chain.items").Scan is Scan
    assert importlib.import_module("stillheart.chain.loading").build_chain is build_chain


@pytest.mark.parametrize("path", sorted(RELEASE.glob("chains/*.yaml")), ids=lambda path: path.stem)
def test_chain_files_load(path):
    settings = Settings(gadget_dirs=(RELEASE / "gadgets",))
    steps = build_chain(path.stem, steps_from_text(path.read_text(), path.name), settings, {}).steps
    assert len(steps) == path.read_text().count("\n- ")


def test_the_example_gadget_runs_in_its_chain(radial_messages):
    text = (RELEASE / "chains/smooth_simba.yaml").read_text()
    result = reconstruct(radial_messages, text, gadget_dirs=[RELEASE / "gadgets"])
    assert result.findings["smooth"].numbers["sigma_voxels"] == pytest.approx([3 / 5.5] * 3)
    assert 0.97 < correlation(result.images[0].pixels, reconstruct(radial_messages, "simba").images[0].pixels) < 0.9999


def test_the_flagship_chain_file_still_beats_its_preview(radial, radial_judge):
    noisy = Simulation(radial.subject, radial.protocol.model_copy(update={"noise": 3000}))
    result = reconstruct(
        noisy.messages(), (RELEASE / "chains/whole_heart.yaml").read_text(), {"preview.method": "simba"}
    )
    preview, final = (radial_judge.scores(result.named(word).pixels[0]).error for word in ("Preview", "Final"))
    assert final < 0.8 * preview


def test_a_stored_scan_replays_to_its_image_with_the_stored_noise(state_dir, tmp_path):
    shutil.copytree(RELEASE / "state", state_dir)
    (scan,) = Spool(state_dir).scans()
    assert (scan.record.state, scan.record.readouts) == ("done", 16)
    assert json.loads((scan.report_folder / "report.json").read_text())["chain"] == "default"
    assert "WARNING" not in stillheart("scans", "replay", scan.record.id, "-o", tmp_path / "again.h5").stderr
    again, sent = (read_images(path)[0].pixels for path in (tmp_path / "again.h5", scan.images_path))
    assert np.allclose(again, sent, 1e-4, 1e-6)


def test_a_truth_file_gives_the_image_that_it_stores():
    truth = Truth.load(RELEASE / "scan.truth.npz")
    with np.load(RELEASE / "scan.truth.npz") as stored:
        assert np.allclose(truth.image(truth.simulation.subject.plateau), stored["image"], atol=1e-4)
        assert np.allclose(truth.simulation.inspiration, stored["inspiration"])
