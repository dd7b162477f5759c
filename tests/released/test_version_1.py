"""Programs and stored files of format 1, which never change.

`version_1/` was made with commit a94f9b5, and each folder of its `stored_chains/` with the commit that names it.
"""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import correlation, stillheart

from stillheart import reconstruct
from stillheart.chain.settings import Settings
from stillheart.engine.config.loading import build_chain, steps_from_text
from stillheart.engine.config.migrations import MIGRATIONS
from stillheart.mrd.files import read_images, write_scan
from stillheart.server.spool import Spool
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.truth import Truth

RELEASE = Path(__file__).with_name("version_1")
PROMISED = json.loads(Path(__file__).with_name("surface.json").read_text())


def test_public_names_arguments_flags_chains_and_parameters_are_all_there():
    present = runpy.run_path(str(Path(__file__).with_name("surface.py")))["surface"]()
    assert sorted(set(PROMISED) - present) == []


@pytest.mark.parametrize(
    "path", sorted(RELEASE.glob("stored_chains/*/*.yaml")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_stored_chains_keep_every_value_that_they_spell_out(path):
    steps = build_chain(path.stem, steps_from_text(path.read_text(), path.name), Settings(), {}).steps
    migrated = {(row.gadget, row.parameter) for row in MIGRATIONS}
    if "method: bent" in path.read_text():  # which took no notice of these
        migrated |= {("cine", "maps"), ("cine", "most_voxels")}
    gadgets = iter(sorted(steps, key=lambda step: step[0] != "preview"))
    stored = sorted(yaml.safe_load(path.read_text()), key=lambda step: "preview" not in step)  # it follows the gating
    for written in stored:
        ((name, values),) = written.items() if isinstance(written, dict) else [(written, {})]
        today = next(gadget for own, gadget in gadgets if own == name).model_dump(mode="json")
        kept = {key: value for key, value in values.items() if (name, key) not in migrated}
        assert {key: today[key] for key in kept} == kept


def test_earlier_parameters_mean_what_they_did_in_a_chain_and_in_a_choice():
    text = (RELEASE / "stored_chains/d6712ed/whole_heart.yaml").read_text()
    steps = dict(build_chain("old", steps_from_text(text, "old"), Settings(), {"buffer.rehearsal": 0.3}).steps)
    assert (list(steps["buffer"].interim_at), steps["buffer"].early_pass_at) == ([0.15, 0.3, 0.75, 0.95], 0.3)
    assert (steps["total_variation"].prior, steps["total_variation"].early_iterations) == ("log_variation", 4)


def test_a_stored_heart_scan_replays_with_its_own_chain(radial_messages, radial_judge, state_dir, tmp_path):
    scan = Spool(state_dir).new_scan()
    write_scan(scan.raw_path, radial_messages)
    shutil.copy(RELEASE / "stored_chains/d6712ed/whole_heart.yaml", scan.folder / "chain.yaml")
    stillheart("scans", "replay", scan.record.id, "-o", tmp_path / "again.h5")
    errors = {i.description: radial_judge.scores(i.pixels[0]).error for i in read_images(tmp_path / "again.h5")}
    preview, final = (next(errors[name] for name in errors if word in name) for word in ("Preview", "Final"))
    assert final < preview


@pytest.mark.parametrize("path", sorted(RELEASE.glob("chains/*.yaml")), ids=lambda path: path.stem)
def test_chain_files_load(path):
    settings = Settings(gadget_dirs=(RELEASE / "gadgets",))
    steps = build_chain(path.stem, steps_from_text(path.read_text(), path.name), settings, {}).steps
    assert len([name for name, _ in steps if name != "consistency"]) == path.read_text().count("\n- ")


def test_the_example_gadget_runs_in_its_chain(radial_messages):
    text = (RELEASE / "chains/smooth_simba.yaml").read_text()
    result = reconstruct(radial_messages, text, gadget_dirs=[RELEASE / "gadgets"])
    assert result.findings["smooth"].numbers["sigma_voxels"] == pytest.approx([3 / 5.5] * 3)
    assert 0.97 < correlation(result.images[0].pixels, reconstruct(radial_messages, "simba").images[0].pixels) < 0.9999


@pytest.mark.slow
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
