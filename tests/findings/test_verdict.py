"""Each cause's verdict and remedy, and where the verdict goes."""

import json

import pydicom
import pytest
from support import blobs, cartesian, header, plain_scan, stillheart

from stillheart import reconstruct
from stillheart.findings import causes
from stillheart.findings.finding import Finding
from stillheart.findings.verdict import verdict_of
from stillheart.mrd.files import write_scan

# By the verdict: each code, and a word of its remedy.
EXPECTED = {
    "good": {
        "pulse_phase": "sequence", "interference": "door", "spikes": "metal", "coarse_voxels": "voxels",
        "so_far": "warning", "setting_unused": "Correct", "delayed": "log", "worker_died": "memory",
        "not_stored": "disk", "not_archived": "--dicom-node", "code_changed": "--gadget-dir",
        "shots_counted": "trajectory.shots",
    },
    "check": {
        "coil_lost": "plug", "clipping": "gain", "corrupt_readouts": "repeat", "noise_raised": "noise again",
        "misfit": "phantom", "trajectory_unsure": "parameter", "not_whitened": "noise scan",
        "header_overruled": "parameter", "data_missing": "repeat", "movement": "Repeat", "irregular_rhythm": "longer",
        "breath_drift": "calm", "signal_change": "injection", "bright_fat": "fat saturation", "heartbeat_lost": "ECG",
        "breathing_lost": "head to foot", "inspiration_unsure": "opposite", "withheld": "contours",
        "step_failed": "Replay", "step_warned": "warning", "client_dropped": "network", "base_unseen": "slice",
        "gating_disagrees": "first readout",
    },
    "unusable": {
        "gross_misfit": "scan again", "dark_band": "Shim", "centre_missing": "Scan again", "aliasing": "reference",
    },
}  # fmt: skip


def test_each_cause_gives_its_verdict_and_its_remedy():
    expected = {code: (level, word) for level, own in EXPECTED.items() for code, word in own.items()}
    assert sorted(cause.code for cause in causes.ALL) == sorted(expected)
    for cause in causes.ALL:
        (level, word), verdict = expected[cause.code], verdict_of([Finding(cause, "any words")])
        assert str(verdict) == ("good" if level == "good" else f"{level}: {cause.name}")
        assert word in verdict.concerns[0].advice


def test_the_gravest_findings_decide_and_an_error_comes_first():
    found = [Finding(cause, "") for cause in (causes.INTERFERENCE, causes.DATA_MISSING, causes.DARK_BAND)]
    assert str(verdict_of(found)) == "unusable: a dark band crosses the heart"
    assert [concern.code for concern in verdict_of(found, "no readouts").concerns] == [
        "error", "dark_band", "data_missing", "interference",
    ]  # fmt: skip


@pytest.mark.parametrize(("fault", "is_named"), [(causes.MISFIT, False), (causes.INTERFERENCE, True)])
def test_the_patient_is_blamed_only_if_no_fault_of_the_machine_is_left(fault, is_named):
    verdict = verdict_of([Finding(causes.IRREGULAR_RHYTHM, ""), Finding(fault, "")])
    assert ("irregular_rhythm" in [concern.code for concern in verdict.concerns]) == is_named


def test_an_image_that_is_known_to_be_wrong_says_so_everywhere(tmp_path):
    limits = {"kspace_encoding_step_1": (31, 16)}
    write_scan(tmp_path / "cut.h5", [header(limits=limits), cartesian(blobs())[:10]])
    done = stillheart("recon", tmp_path / "cut.h5", "-o", tmp_path / "out", "--report", tmp_path / "report")
    assert "VERDICT unusable: the centre of k-space is missing" in done.stderr
    (file,) = map(pydicom.dcmread, (tmp_path / "out").rglob("*.dcm"))
    assert file.SeriesDescription.startswith("UNUSABLE")
    assert "UNUSABLE: the centre of k-space is missing" in file.ImageComments
    facts = json.loads((tmp_path / "report/report.json").read_text())
    assert facts["verdict"]["level"] == "unusable"
    assert ("centre_missing", "unusable") in [(finding["code"], finding["severity"]) for finding in facts["findings"]]


OWN = """
from stillheart.chain import Cause, Gadget, Severity, Volume

DIM = Cause("dim", Severity.UNUSABLE, "too dim", "The image is too dim.", "Turn it up.")

class Own(Gadget):
    consumes = produces = (Volume,)
    is_typed: bool = True

    def handle(self, volume, context):
        if self.is_typed:
            context.report(DIM, "it is dim", peak=0.5, odd=float("nan"))
        else:
            context.warn("as in bigeminy")
        yield volume
"""


@pytest.mark.parametrize(("is_typed", "line"), [(True, "unusable: too dim"), (False, "check: a step gave a warning")])
def test_a_sites_gadget_reports_its_own_finding_or_just_warns(tmp_path, is_typed, line):
    (tmp_path / "own.py").write_text(OWN)
    chain, said = "[buffer, trajectory, select_all, cartesian_fft, coil_combine, own, image_output]", []
    result = reconstruct(plain_scan(), chain, {"own.is_typed": is_typed}, gadget_dirs=[tmp_path], say=said.append)
    assert said[-1] == f"VERDICT {line}\n"
    assert result.findings["own"].reported[0].evidence == ({"peak": 0.5} if is_typed else {})
