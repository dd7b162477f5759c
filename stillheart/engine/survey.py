"""What kind of scan a file holds, and which chains suit it."""

import collections
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import Describer
from stillheart.acquisition.description import Acquisition, Correction
from stillheart.acquisition.faults.mending import mended
from stillheart.acquisition.spaces import size_text
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings
from stillheart.chain.scan import Scan
from stillheart.chain.settings import Settings
from stillheart.encoding.trajectory import CartesianLines, Spokes
from stillheart.engine.config.registry import find_gadget
from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.clock import SIEMENS_TICK_MS, seconds_since
from stillheart.mrd.header import Header

_RADIAL_CHAINS = ["exam", "whole_heart", "simba", "simba_fnav", "symphonic", "cine", "free_running_5d", "all_data"]


@dataclass
class Survey:
    kind: str
    chains: list[str]
    facts: dict[str, str]
    """None of them names the patient."""
    corrections: list[Correction] = field(default_factory=list)


def survey(messages: Iterable[mrd.Message]) -> Survey:
    """The first steps of every chain are run, on one virtual coil, so that this says what a chain would do."""
    counts, batches = collections.Counter[str](), list[mrd.Readouts]()
    stream = _counted(messages, counts, batches)
    first = next((message for message in stream if isinstance(message, mrd.HeaderText | mrd.Readouts)), None)
    if isinstance(first, mrd.Readouts):
        raise StillheartError("the file has readouts but no header")
    context = Context(Header(first.xml) if first else None, Settings(), lambda _: None, Findings("info"))
    scan, refusal = None, {}
    try:
        scan = _placed(stream, context) if first else None
    except StillheartError as error:
        refusal = {"refused": str(error)}
    collections.deque(stream, 0)
    facts = {"holds": ", ".join(f"{count} {name}" for name, count in counts.items()) or "nothing"}
    imaging = [batch.heads for batch in batches if batch.is_imaging]
    if not imaging:
        is_noise = "noise readouts" in counts
        return Survey(
            "noise measurement" if is_noise else "no raw data", ["default_measurement_dependencies"] * is_noise, facts
        )
    heads, acquisition = np.concatenate(imaging), context.acquisition
    stamps, dimensions = heads["acquisition_time_stamp"], heads["trajectory_dimensions"][0]
    recon = scan.geometry if scan else acquisition.spaces[0].recon
    varying = [
        f"{n} {name}" for name in (*mrd.IMAGE_COUNTERS, "average") if (n := len(np.unique(heads["idx"][name]))) > 1
    ]
    facts |= {
        "readouts": f"{heads['number_of_samples'][0]} samples of {heads['active_channels'][0]} coils",
        "header's matrix": size_text(context.header.encodings[0].recon.matrix),
        "image's matrix": size_text(recon.matrix),
        "field of view": f"{size_text(recon.fov_mm)} mm",
        "length": f"{seconds_since(stamps[-1:], int(stamps[0]), SIEMENS_TICK_MS)[0]:.1f} s",
        "trajectory": f"{dimensions} dimensions sent" if dimensions else "not sent",
        "ECG time stamps": "yes" if heads["physiology_time_stamp"][:, 0].any() else "no",
        "counter values": ", ".join(varying) or "one image",
        "noise dependency": "yes" if acquisition.receiver.noise_measurement_id else "no",
    }
    navigators = [batch.heads["idx"]["kspace_encode_step_1"] for batch in batches if batch.is_navigator]
    has_images = bool(navigators) and len(np.unique(np.concatenate(navigators))) >= 4
    facts |= {own.cause.name: own.text for own in context.findings.reported if own.cause.lies_with == "machine"}
    return Survey(*_kind(acquisition, scan, has_images), facts | refusal, context.findings.corrections)


def _counted(
    messages: Iterable[mrd.Message], counts: collections.Counter[str], batches: list[mrd.Readouts]
) -> Iterator[mrd.Message]:
    """`batches` gets the readouts without their data."""
    for message in messages:
        if isinstance(message, mrd.Readouts):
            kind = "noise" if message.is_noise else "navigator" if message.is_navigator else "other"
            counts[f"{'imaging' if message.is_imaging else kind} readouts"] += len(message)
            batches.append(replace(message, data=np.zeros(0), trajectory=np.zeros(0)))
        elif isinstance(message, mrd.Waveform | mrd.Image):
            counts[f"{type(message).__name__.lower()}s"] += 1
        yield message


def _placed(messages: Iterator[mrd.Message], context: Context) -> Scan | None:
    describer = Describer(context.header, Choices(), context.correct)
    context.optional_acquisition = describer.acquisition
    items = describer.open(mended(messages, describer.acquisition, Choices(), context.report))
    if describer.acquisition.kind == "epi":
        return None
    for name, values in (("clean_readouts", {}), ("compress_coils", {"coils": 1}), ("buffer", {}), ("trajectory", {})):
        items = find_gadget(name).model_validate(values).process(items, context)
    return next(iter([item for item in items if isinstance(item, Scan)]), None)


def _kind(acquisition: Acquisition, scan: Scan | None, has_navigator_images: bool) -> tuple[str, list[str]]:
    plain = ["default", "dicom"]
    if acquisition.kind == "epi":
        return "EPI, which Stillheart does not reconstruct", []
    if scan is None:
        return acquisition.kind, []
    if isinstance(scan.k, CartesianLines):
        lines = np.column_stack([scan.k.steps, scan.heads["idx"]["average"]])
        lines = lines[~mrd.flagged(scan.heads, mrd.Flag.CALIBRATION_ONLY)]
        if has_navigator_images:
            return "image-navigated Cartesian", ["inav_nonrigid", "inav_prost", "inav_cs", "inav_sense", *plain]
        if len(np.unique(lines, axis=0)) < len(lines):
            return "navigator-gated Cartesian", ["nav_rejected", *plain]
        return f"{'3D' if scan.k.grid_shape[0] > 1 else '2D'} Cartesian", plain
    if isinstance(scan.k, Spokes) and acquisition.spokes_per_shot and scan.heads["idx"]["segment"].max() >= 40:
        return "free-running 3D radial", _RADIAL_CHAINS + plain
    if scan.heads["idx"]["kspace_encode_step_2"].any():
        has_ecg = scan.heads["physiology_time_stamp"][:, 0].any() or bool(scan.waveforms)
        return f"{acquisition.kind} stack", ["xd_grass"] * bool(has_ecg) + plain
    return acquisition.kind, plain
