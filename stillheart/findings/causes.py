"""Every cause that the built-in steps report. docs/reference.md lists them."""

from stillheart.findings.finding import Cause, Severity

# The machine, mended
PULSE_PHASE = Cause(
    "pulse_phase", Severity.NOTICE, "the pulses' phase was left in",
    "The receiver did not follow the pulses' phase. That is undone.",
    "Give the readouts the pulses' phase in the sequence.", "machine",
)  # fmt: skip
INTERFERENCE = Cause(
    "interference", Severity.NOTICE, "radio interference",
    "A radio tone was taken out of the data.",
    "Close the door, and look for a device that is switched on in the room.", "machine",
)  # fmt: skip
SPIKES = Cause(
    "spikes", Severity.NOTICE, "spikes",
    "A few spokes or spirals had spikes, and are left out.",
    "If they recur, look for loose metal or cables in the bore, and call service.", "machine",
)  # fmt: skip

# The machine
COIL_LOST = Cause(
    "coil_lost", Severity.CHECK, "a coil failed",
    "A coil is left out, so the image is darker and noisier near it.",
    "Check that coil's plug and cable.", "machine",
)  # fmt: skip
CLIPPING = Cause(
    "clipping", Severity.CHECK, "the receiver clipped",
    "The tops of the echoes were cut off and have been estimated, so the image may be shaded or have a halo.",
    "Lower the receiver's gain, or repeat its adjustment.", "machine",
)  # fmt: skip
CORRUPT_READOUTS = Cause(
    "corrupt_readouts", Severity.CHECK, "corrupt readouts",
    "Corrupt readouts are patched or left out, so the images may be streaked or have ghosts.",
    "Look for loose metal or cables in the bore, and repeat the scan.", "machine",
)  # fmt: skip
NOISE_RAISED = Cause(
    "noise_raised", Severity.CHECK, "more noise than was measured",
    "The scan is noisier than its noise measurement, and so are the images.",
    "Close the door, check the coils' plugs, and measure the noise again.", "machine",
)  # fmt: skip
MISFIT = Cause(
    "misfit", Severity.CHECK, "the image does not explain the data",
    "Readouts disagree with each other, so the images may be streaked or blurred.",
    "Look at the images. If they are poor, check the coils and the sequence on a phantom, and scan again.", "machine",
)  # fmt: skip
GROSS_MISFIT = Cause(
    "gross_misfit", Severity.UNUSABLE, "the image does not explain the data",
    "Readouts disagree so far with each other that the images are wrong.",
    "Check the coils and the sequence on a phantom, and scan again.", "machine",
)  # fmt: skip
DARK_BAND = Cause(
    "dark_band", Severity.UNUSABLE, "a dark band crosses the heart",
    "Off-resonance has put a balanced sequence's dark band through the heart, where it looks like muscle.",
    "Shim over the heart, or shift the frequency, and scan again.", "machine",
)  # fmt: skip
TRAJECTORY_UNSURE = Cause(
    "trajectory_unsure", Severity.CHECK, "the trajectory is not confirmed",
    "Where the readouts lie in k-space had to be guessed. If that is wrong, images are streaked or turned.",
    "Check left and right and the heart's edges, and set the parameter that is named for this protocol.",
)  # fmt: skip
NOT_WHITENED = Cause(
    "not_whitened", Severity.CHECK, "the coils' noise is unknown",
    "The coils' noise is unknown, so the images are noisier than they need be.",
    "Send the noise scan first, and replay with -c and the chain's name.",
)  # fmt: skip

# The data
SHOTS_COUNTED = Cause(
    "shots_counted", Severity.NOTICE, "the header's count of shots is a converter's",
    "Converters write the count of shots in several ways. The data have settled it.",
    "To be rid of this note, set trajectory.shots for this protocol.",
)  # fmt: skip
HEADER_OVERRULED = Cause(
    "header_overruled", Severity.CHECK, "the scan is not as its header says",
    "Something was taken otherwise than the header says, or had to be assumed.",
    "Look at the images. The warning names any parameter that settles it.",
)  # fmt: skip
DATA_MISSING = Cause(
    "data_missing", Severity.CHECK, "part of the scan is missing",
    "Part of the scan is missing, so the images may be streaked or blurred.",
    "If they are, repeat the scan.",
)  # fmt: skip
CENTRE_MISSING = Cause(
    "centre_missing", Severity.UNUSABLE, "the centre of k-space is missing",
    "The centre of k-space is missing, so the images show only edges.",
    "Scan again, to the end.",
)  # fmt: skip
ALIASING = Cause(
    "aliasing", Severity.UNUSABLE, "skipped lines cannot be filled",
    "Lines are skipped and nothing calibrates the coils, so the images are folded.",
    "Scan again with reference lines.",
)  # fmt: skip

# The patient
MOVEMENT = Cause(
    "movement", Severity.CHECK, "the patient moved",
    "The patient moved, so the images may be noisy or blurred.",
    "Repeat the scan once the patient is comfortable.", "patient",
)  # fmt: skip
IRREGULAR_RHYTHM = Cause(
    "irregular_rhythm", Severity.CHECK, "an irregular rhythm",
    "The heart beat irregularly, so fewer readouts show it at rest, and volumes are those of its typical beat.",
    "If the image is noisy, scan for longer.", "patient",
)  # fmt: skip
BREATH_DRIFT = Cause(
    "breath_drift", Severity.CHECK, "the breathing drifted",
    "The breathing drifted, so the heart may be blurred.",
    "Let the patient settle, and ask for calm, even breaths.", "patient",
)  # fmt: skip
SIGNAL_CHANGE = Cause(
    "signal_change", Severity.CHECK, "the signal changed during the scan",
    "The signal changed during the scan. That is corrected, but the image is noisier.",
    "Scan sooner after the injection, or infuse slowly.", "patient",
)  # fmt: skip
BRIGHT_FAT = Cause(
    "bright_fat", Severity.CHECK, "bright fat",
    "Bright tissue near the coils, most likely fat, may streak the heart and hide the coronaries.",
    "Use fat saturation with short shots, or water excitation, or acquire two echoes.", "patient",
)  # fmt: skip

# The methods
HEARTBEAT_LOST = Cause(
    "heartbeat_lost", Severity.CHECK, "the heartbeat could not be followed",
    "The heartbeat could not be followed, so the heart may be blurred or its phases misnamed.",
    "Check that the coils cover the heart. If an ECG was recorded, replay with self_gating.cardiac=ecg.",
)  # fmt: skip
BREATHING_LOST = Cause(
    "breathing_lost", Severity.CHECK, "the breathing could not be followed",
    "The breathing could not be followed, so the heart may be blurred.",
    "Check that the field of view and any navigator cover the heart from head to foot.",
)  # fmt: skip
INSPIRATION_UNSURE = Cause(
    "inspiration_unsure", Severity.CHECK, "the images may show inspiration",
    "Breathing in could not be told from breathing out, so the heart may lie lower and be less sharp.",
    "Replay with self_gating.inspiration=opposite, and compare.",
)  # fmt: skip
WITHHELD = Cause(
    "withheld", Severity.CHECK, "a result is withheld",
    "A result could not be trusted, so it is left out.",
    "The warning says why, and what to try. For a ventricle, look at the contours.",
)  # fmt: skip
CODE_CHANGED = Cause(
    "code_changed", Severity.NOTICE, "a gadget has changed",
    "A gadget of the site's is no longer what it was, so the images may differ from those first made.",
    "For the same images, pass a --gadget-dir with the earlier files.",
)  # fmt: skip
GATING_DISAGREES = Cause(
    "gating_disagrees", Severity.CHECK, "the given gating does not follow the scan",
    "The given triggers or breathing signal are out of step with the readouts, so the images may be blurred.",
    "Check that they are this scan's, and that their times count from its first readout.",
)  # fmt: skip
BASE_UNSEEN = Cause(
    "base_unseen", Severity.CHECK, "the stack may miss the base",
    "No slice lies beyond the ventricle, so its volumes may be too small.",
    "Look at a long-axis view, or scan one more slice towards the atria.",
)  # fmt: skip
COARSE_VOXELS = Cause(
    "coarse_voxels", Severity.NOTICE, "large voxels",
    "The images are right, but with voxels so large the ejection fraction reads low.",
    "For that number, scan with voxels of 2.5 mm or less.",
)  # fmt: skip
STEP_FAILED = Cause(
    "step_failed", Severity.CHECK, "a late step failed",
    "A step failed, so the images are as they were before it.",
    "The error names the step. Replay the scan without it.",
)  # fmt: skip
STEP_WARNED = Cause(
    "step_warned", Severity.CHECK, "a step gave a warning",
    "A step could not do all of its work.",
    "Read the warning, and look at the images.",
)  # fmt: skip

# The server
SO_FAR = Cause(
    "so_far", Severity.NOTICE, "a concern during the scan",
    "An interim check had a concern. The verdict is that of the whole scan.",
    "The warning says what could still be done.",
)  # fmt: skip
SETTING_UNUSED = Cause(
    "setting_unused", Severity.NOTICE, "a setting had no effect",
    "A setting, or the chain, does nothing for this scan.",
    "Correct it before the next scan.",
)  # fmt: skip
DELAYED = Cause(
    "delayed", Severity.NOTICE, "the images came late",
    "The images are not affected, but came later than they might.",
    "The server's log has the fault. Check any Dask cluster.",
)  # fmt: skip
WORKER_DIED = Cause(
    "worker_died", Severity.NOTICE, "the reconstruction was started again",
    "The reconstruction died and was run again from the stored data. The images are not affected.",
    "Check the server's memory and its log.",
)  # fmt: skip
CLIENT_DROPPED = Cause(
    "client_dropped", Severity.CHECK, "the scanner went away",
    "The connection ended without a close, so the scan's end may be missing, and the scanner has no images.",
    "Check the network. The images are stored on the server.",
)  # fmt: skip
NOT_STORED = Cause(
    "not_stored", Severity.NOTICE, "something could not be stored",
    "The images are not affected, but not all was stored on the server.",
    "Free space on the server's disk.",
)  # fmt: skip
NOT_ARCHIVED = Cause(
    "not_archived", Severity.NOTICE, "the archive lacks files",
    "The images are not affected, but some have not reached the archive.",
    "Check --dicom-node and the archive, and replay.",
)  # fmt: skip

ALL = tuple(value for value in list(vars().values()) if isinstance(value, Cause))
