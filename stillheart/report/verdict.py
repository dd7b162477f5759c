"""What a reconstruction's warnings mean for its images, in plain words."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

# Words of a warning, what it means for the images, and what to try. The first match counts.
_MEANINGS = [
    (
        r"work during the scan failed",
        "The images are not affected, but came later than they might.",
        "The server's log has the fault. Please report it.",
    ),
    (
        r"patient (moved|never lay)",
        "The patient moved, so the images may be noisy or blurred.",
        "Repeat the scan once the patient is comfortable.",
    ),
    (
        r"as in (atrial fibrillation|bigeminy)",
        "The heart beat irregularly, so fewer readouts show it at rest, and volumes are those of its typical beat.",
        "If the image is noisy, scan for longer.",
    ),
    (
        r"end-expiration drifts",
        "The breathing drifted, so the heart may be blurred.",
        "Let the patient settle, and ask for calm, even breaths.",
    ),
    (
        r"washes out",
        "The signal changed during the scan. That is corrected, but the image is noisier.",
        "Scan sooner after the injection, or infuse slowly.",
    ),
    (
        r"unsuppressed fat",
        "Bright tissue near the coils, most likely fat, may streak the heart and hide the coronaries.",
        "Use fat saturation or water excitation, or acquire two echoes.",
    ),
    (
        r"may show inspiration",
        "Breathing in could not be told from breathing out, so the heart may lie lower and be less sharp.",
        "Replay with self_gating.inspiration=opposite, and compare.",
    ),
    (
        r"withheld",
        "A result could not be trusted, so it is left out.",
        "The warning says why, and what to try. For a ventricle, look at the contours.",
    ),
    (
        r"heartbeat|beats are|systole",
        "The heartbeat could not be followed, so the heart may be blurred or its phases misnamed.",
        "Check that the coils cover the heart. If an ECG was recorded, replay with self_gating.cardiac=ecg.",
    ),
    (
        r"breathing signal",
        "The breathing could not be followed, so the heart may be blurred.",
        "Check that the field of view covers the heart from head to foot.",
    ),
    (
        r"not whitened|noise measurement",
        "The coils' noise is unknown, so the images are noisier than they need be.",
        "Send the noise scan first, and replay with -c and the chain's name.",
    ),
    (
        r"missing|stopped|lost|middle of a message|dropped",
        "Part of the scan is missing, so the images may be streaked or blurred.",
        "If they are, repeat the scan.",
    ),
    (
        r"trajectory|gradient delays|axes",
        "Where the readouts lie in k-space had to be inferred. If that is wrong, images are streaked or turned.",
        "Check left and right and the heart's edges, and set the parameter that is named for this protocol.",
    ),
    (
        r"DICOM|dicom-node|queued",
        "The images are not affected, but some have not reached the archive.",
        "Check --dicom-node and the archive, and replay.",
    ),
    (r"cluster", "The images are not affected, but came later than they might.", "Check the Dask cluster."),
    (r"", "The scan was not quite as its header said, or a step could not do all of its work.", "Look at the images."),
]


@dataclass
class Concern:
    meaning: str
    advice: str
    details: list[str] = field(default_factory=list)


@dataclass
class Verdict:
    level: str
    """good, check or failed."""
    headline: str
    concerns: list[Concern]


def verdict_of(error: str | None, warnings: Iterable[tuple[str, str]]) -> Verdict:
    """`warnings` are pairs of a gadget and its words."""
    concerns: dict[str, Concern] = {}
    for gadget, text in warnings:
        meaning, advice = next(row[1:] for row in _MEANINGS if re.search(row[0], text))
        concerns.setdefault(meaning, Concern(meaning, advice)).details.append(f"{gadget}: {text}")
    if error:
        advice = "The raw data are unchanged. Mend the cause, and reconstruct again or use `stillheart scans replay`."
        failure = Concern(f"{error[:1].upper()}{error[1:]}.", advice)
        return Verdict("failed", "Failed: the reconstruction did not finish.", [failure, *concerns.values()])
    if concerns:
        return Verdict("check", "Check before use: the reconstruction finished, with warnings.", [*concerns.values()])
    return Verdict("good", "Good: the reconstruction finished, and no step found a problem.", [])
