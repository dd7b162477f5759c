"""What kind of scan a file holds, and which chains suit it."""

import collections
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from stillheart.acquisition.choices import Choices
from stillheart.acquisition.describer import described
from stillheart.acquisition.description import Acquisition, Correction
from stillheart.acquisition.inference import describe_header
from stillheart.acquisition.spaces import size_text
from stillheart.chain.context import Context
from stillheart.chain.findings import Findings
from stillheart.chain.gadget import Items
from stillheart.chain.scan import Scan
from stillheart.chain.settings import Settings
from stillheart.chain.spoke_centres import as_projections
from stillheart.encoding.trajectory import CartesianLines, Spokes
from stillheart.engine.config.registry import find_gadget
from stillheart.engine.sequences import as_played
from stillheart.errors import StillheartError
from stillheart.motion.self_gating import self_gate
from stillheart.mrd import messages as mrd
from stillheart.mrd.clock import seconds_since
from stillheart.mrd.decode import batches_by_kind
from stillheart.mrd.header import Header

_LEAST_SHOTS = 60  # SIMBA needs three for each cluster, and the first are not steady
_RADIAL_CHAINS = ["exam", "whole_heart", "simba", "simba_fnav", "symphonic", "cine", "free_running_5d", "all_data"]


@dataclass
class Survey:
    kind: str
    chains: list[str]
    facts: dict[str, str]
    """None of them names the patient."""
    corrections: list[Correction] = field(default_factory=list)


def survey(messages: Iterable[mrd.Message], sequence: Path | None = None) -> Survey:
    """The first steps of every chain are run, on a few virtual coils, so that this says what a chain would do."""
    counts, batches, stream = collections.Counter[str](), list[mrd.Readouts](), iter(messages)
    first = next((message for message in stream if isinstance(message, mrd.HeaderText | mrd.Readouts)), None)
    if isinstance(first, mrd.Readouts):
        raise StillheartError("the file has readouts but no header")
    context = Context(Header(first.xml) if first else None, Settings(), lambda _: None, Findings("info"))
    if first:
        context.optional_header, stream = as_played(sequence, context.header, stream, Choices(), context)
    scans, refusal, stream = list[Scan](), {}, _counted(stream, counts, batches)
    try:
        scans = _placed(stream, context) if first else []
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
    heads, scan = np.concatenate(imaging), next(iter(scans), None)
    acquisition = context.optional_acquisition or describe_header(context.header, Choices(), context.correct)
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
        "length": f"{seconds_since(stamps[-1:], int(stamps[0]), acquisition.tick_ms)[0]:.1f} s",
        "trajectory": f"{dimensions} dimensions sent" if dimensions else "not sent",
        "ECG time stamps": "yes" if heads["physiology_time_stamp"][:, 0].any() else "no",
        "counter values": ", ".join(varying) or "one image",
        "noise dependency": "yes" if acquisition.receiver.noise_measurement_id else "no",
    }
    navigators = [batch.heads["idx"]["kspace_encode_step_1"] for batch in batches if batch.is_navigator]
    has_images = bool(navigators) and len(np.unique(np.concatenate(navigators))) >= 4
    facts |= {own.cause.name: own.text for own in context.findings.reported if own.cause.lies_with == "machine"}
    return Survey(*_kind(acquisition, scans, has_images, context), facts | refusal, context.findings.corrections)


def _counted(
    messages: Iterable[mrd.Message], counts: collections.Counter[str], batches: list[mrd.Readouts]
) -> Iterator[mrd.Message]:
    """`batches` gets the readouts without their data."""
    for message in (
        part for own in messages for part in (batches_by_kind(own) if isinstance(own, mrd.Readouts) else [own])
    ):
        if isinstance(message, mrd.Readouts):
            kind = "noise" if message.is_noise else "navigator" if message.is_navigator else "other"
            counts[f"{'imaging' if message.is_imaging else kind} readouts"] += len(message)
            batches.append(replace(message, data=np.zeros(0), trajectory=np.zeros(0)))
        elif isinstance(message, mrd.Waveform | mrd.Image):
            counts[f"{type(message).__name__.lower()}s"] += 1
        yield message


def _placed(messages: Iterator[mrd.Message], context: Context) -> list[Scan]:
    acquisition, items = described(context.header, messages, Choices(), context.correct, context.report)
    context.optional_acquisition = acquisition
    if acquisition.kind == "epi":
        return []
    for name, values in (("clean_readouts", {}), ("compress_coils", {"coils": 4}), ("buffer", {}), ("trajectory", {})):
        items = find_gadget(name).model_validate(values).process(items, context)
    return [item for item in items if isinstance(item, Scan)]


def _free_running_chains(scan: Scan) -> list[str]:
    """Return those that this scan has enough shots for, and a heartbeat if they need one."""
    shots = as_projections(scan)
    if shots is None or min(shots.usable.sum(), scan.heads["idx"]["segment"].max()) < _LEAST_SHOTS:
        return ["all_data"]
    beats = self_gate(replace(scan, projections=shots).projection_components()).has_heartbeat
    return [name for name in _RADIAL_CHAINS if beats or name != "free_running_5d"]


def _can_be_gated(stack: Scan, context: Context) -> bool:
    items: Items = iter([stack])
    for name, values in (("kz_projections", {}), ("self_gating", {"cardiac": "ecg"})):
        items = find_gadget(name).model_validate(values).process(items, replace(context, findings=Findings(name)))
    try:
        return any(items)
    except StillheartError:
        return False


def _kind(
    acquisition: Acquisition, scans: list[Scan], has_navigator_images: bool, context: Context
) -> tuple[str, list[str]]:
    scan, is_one_volume = next(iter(scans), None), len(scans) == max(len(acquisition.echoes), 1)
    plain = ["default", "dicom"]
    if acquisition.kind == "epi":
        return "EPI, which Stillheart does not reconstruct", []
    if scan is None:
        return acquisition.kind, []
    if isinstance(scan.k, CartesianLines):
        lines = np.column_stack([scan.k.steps, scan.heads["idx"]["average"]])
        lines = lines[~mrd.flagged(scan.heads, mrd.Flag.CALIBRATION_ONLY)]
        if has_navigator_images and is_one_volume:
            return "image-navigated Cartesian", ["inav_nonrigid", "inav_prost", "inav_cs", "inav_sense", *plain]
        if len(np.unique(lines, axis=0)) < len(lines):
            return "navigator-gated Cartesian", ["nav_rejected", *plain]
        return f"{'3D' if scan.k.grid_shape[0] > 1 else '2D'} Cartesian", plain
    if isinstance(scan.k, Spokes) and scan.k.is_3d:
        chains = _free_running_chains(scan) if is_one_volume else []
        return "free-running 3D radial" if len(chains) > 1 else "3D radial", chains + plain
    if scan.heads["idx"]["kspace_encode_step_2"].any():
        return f"{acquisition.kind} stack", ["xd_grass"] * (is_one_volume and _can_be_gated(scan, context)) + plain
    return acquisition.kind, plain
