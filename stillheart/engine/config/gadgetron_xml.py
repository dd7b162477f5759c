"""Gadgetron's XML configurations, as Stillheart steps.

Gadgetron spends up to a dozen classes on a plain reconstruction, so classes map to stages, not one to one.
"""

from xml.etree import ElementTree

from stillheart.engine.config.chain_yaml import StepText, parse_value
from stillheart.errors import StillheartError
from stillheart.mrd.text import parse_xml
from stillheart.spelling import as_known

_PLACED = ("buffer", "trajectory", "gradient_delays", "select_all")
_EXTRACTED = {"magnitude": "magnitude", "real": "real", "imag": "imaginary", "phase": "phase"}  # as in extract_mask
_SOLVERS = {"gpuCgSenseGadget": "sense", "gpuSbSenseGadget": "total_variation", "gpuNlcgSenseGadget": "total_variation"}
_RECONSTRUCTS = {
    "SimpleReconGadget", "FFTGadget", "GenericReconCartesianFFTGadget", "GenericReconCartesianGrappaGadget",
    "CPUGriddingReconGadget", "GriddingReconGadget", "GenericReconCartesianSpiritGadget", "ImageAccumulator", *_SOLVERS,
}  # fmt: skip
_MAKE_ARRAYS = _RECONSTRUCTS - {"FFTGadget"}
# These gather readouts into Gadgetron's own types. Their properties become parameters of a later external gadget.
_BUFFERS = {
    "AcquisitionAccumulateTriggerGadget": {"trigger_dimension": "trigger", "sorting_dimension": "sort_by"},
    "BucketToBufferGadget": {name: name for name in ("n_dimension", "s_dimension", "split_slices", "ignore_segment")},
    "AccumulatorGadget": {},
}
_DONE_ANYWAY = {
    "RemoveROOversamplingGadget", "AsymmetricEchoAdjustROGadget", "PCACoilGadget", "CombineGadget", "ExtractGadget",
    "ComplexToFloatGadget", "AutoScaleGadget", "ImageFinishGadget", "IsmrmrdDumpGadget",
    "GenericReconCartesianReferencePrepGadget", "GenericReconEigenChannelGadget", "GenericReconKSpaceFilteringGadget",
    "GenericReconPartialFourierHandlingFilterGadget", "GenericReconFieldOfViewAdjustmentGadget",
    "GenericReconImageArrayScalingGadget", "FloatToUShortGadget", "ImageSortGadget",
    "GenericReconPartialFourierHandlingPOCSGadget", "GenericReconNoiseStdMapComputingGadget", "ImageIndexGadget",
    "IsmrmrdAcquisitionDistributeGadget", "CollectGadget", "SpiralToGenericGadget", "FlagTriggerGadget",
    "gpuGenericSensePrepGadget", "SliceAccumulator", "cpuWeightsCalculator", "gpuWeightsCalculator",
}  # fmt: skip
_OTHERS = {"NoiseSummaryGadget", "DependencyQueryGadget", "NoiseAdjustGadget", "CoilReductionGadget"}
_KNOWN = _RECONSTRUCTS | set(_BUFFERS) | _DONE_ANYWAY | _OTHERS | {"DicomFinishGadget", "ImageArraySplitGadget"}
_NEAREST_CHAINS = {"spiral": "xd_grass", "cine": "cine", "radial": "all_data", "spirit": "inav_cs"}


def translate(xml: str, source: str) -> list[StepText]:
    """Both of Gadgetron's formats: `gadgetronStreamConfiguration` and version 2's `configuration`."""
    root = parse_xml(xml, source)
    if root.tag not in ("configuration", "gadgetronStreamConfiguration"):
        raise StillheartError(f"{source} is a <{root.tag[:40]}>, not a Gadgetron configuration")
    if (chain := named_chain(root)) is not None:
        values = {entry.get("name", ""): parse_value(entry.get("value", "")) for entry in root.iter("set")}
        return [StepText("include", source, {"chain": chain, **values}, dict.fromkeys(values, source))]
    nodes = [node for node in root.iter() if node.tag in ("gadget", "external")]
    classes = [as_known(node.findtext("classname", "").strip(), _KNOWN) for node in nodes]
    steps: list[StepText] = []
    flowing: dict[str, object] = {}
    sent = _as_sent(dict(zip(classes, map(_properties, nodes), strict=True)))
    has_phase = sent["parts"] != ["magnitude"]

    def add(name: str, **parameters: object) -> None:
        if name == "external" or all(step.gadget != name for step in steps):
            steps.append(StepText(name, source, parameters))

    for node, name in zip(nodes, classes, strict=True):
        if node.tag == "external":
            if "AccumulatorGadget" in classes[: nodes.index(node)] and "readouts_as" in flowing:
                raise StillheartError(f"{source}: use AcquisitionAccumulateTriggerGadget before an external gadget")
            cropped = "RemoveROOversamplingGadget" in classes[: nodes.index(node)] and "readouts_as" in flowing
            add("external", **_external(node, source), **flowing, **{"remove_oversampling": True} if cropped else {})
        elif name == "ImageArraySplitGadget":
            flowing = {}
        elif name == "NoiseSummaryGadget":
            add("noise_summary", measurement=_properties(node).get("noise_file", ""))
        elif name == "DependencyQueryGadget":
            add("noise_dependencies", hours=_properties(node).get("time_limit_in_storage", "24"))
        elif name == "NoiseAdjustGadget":
            add("clean_readouts")
            add("prewhiten")
        elif name == "CoilReductionGadget":
            add("compress_coils", coils=_properties(node).get("coils_out", "128"))
        elif name in _RECONSTRUCTS:
            flowing = (
                {key: value for key, value in flowing.items() if key != "readouts_as"} if name in _MAKE_ARRAYS else {}
            )
            flowing |= {"images_as": "arrays"} if name in _MAKE_ARRAYS else {}
            for step in ("clean_readouts", *_PLACED):
                add(step)
            if name in _SOLVERS:
                add(_SOLVERS[name])
            else:
                add("cartesian_fft", **_maps(_properties(node)))
                add("gridding")
                add("coil_combine", **{"method": "phased"} if has_phase and name != "SimpleReconGadget" else {})
            add("image_output", complex=has_phase)
            add("gadgetron_images", **sent)
        elif name == "DicomFinishGadget":
            add("dicom_output")
        elif name in _BUFFERS:
            given = {key: value for key, value in _properties(node).items() if value.lower() not in ("", "none")}
            flowing |= {ours: given[theirs] for theirs, ours in _BUFFERS[name].items() if theirs in given}
            flowing |= {"readouts_as": "buckets" if "Trigger" in name else "buffers", "images_as": "arrays"}
        elif name not in _DONE_ANYWAY:
            words = " ".join(classes).lower()
            nearest = next((chain for word, chain in _NEAREST_CHAINS.items() if word in words), "default")
            raise StillheartError(f"{source}: Stillheart has no {name[:80] or 'gadget without a classname'}; "
                                  f"the nearest chain is `{nearest}`")  # fmt: skip
    if nodes and not steps:
        raise StillheartError(f"{source} has no gadget that reconstructs; the nearest chain is `default`")
    return steps


def named_chain(root: ElementTree.Element) -> str | None:
    """The `<chain>` of what Gadgetron sends when it connects to us as its external gadget."""
    return chain.strip() if root.tag == "configuration" and (chain := root.findtext("chain")) is not None else None


def _as_sent(classes: dict[str, dict[str, str]]) -> dict[str, object]:
    """Return the parameters of `gadgetron_images`, from each class's properties."""
    extract, scaling = classes.get("ExtractGadget", {}), classes.get("GenericReconImageArrayScalingGadget")
    mask = int(extract["extract_mask"]) if extract.get("extract_mask", "").isdecimal() else 0
    asked = {"extract_magnitude": "true"} | extract
    parts = [
        ours for bit, (theirs, ours) in enumerate(_EXTRACTED.items())
        if mask >> bit & 1 or asked.get(f"extract_{theirs}", "").lower() in ("true", "1")
    ]  # fmt: skip
    sent: dict[str, object] = {"parts": parts, "auto_scale": "AutoScaleGadget" in classes}
    if generic := [name for name in classes.keys() & _RECONSTRUCTS if "Generic" in name or "Gridding" in name]:
        first = classes[generic[0]].get("image_series", "")
        sent["series"] = 1 + (int(first) if first.isdecimal() else 0)
    if scaling is not None:
        sent["scale"] = scaling.get("scalingfactor", "4")
    if (integers := classes.get("FloatToUShortGadget")) is not None:
        sent |= {"top": integers.get("max_intensity", "4095"), "offset": integers.get("intensity_offset", "2048")}
    return sent


def _maps(properties: dict[str, str]) -> dict[str, object]:
    wanted = (("snr", "send_out_snr_map"), ("g_factor", "send_out_gfactor"))
    return next(({"maps": maps} for maps, name in wanted if properties.get(name, "").lower() == "true"), {})


def _properties(node: ElementTree.Element) -> dict[str, str]:
    def read(entry: ElementTree.Element, key: str) -> str:
        return (entry.get(key) or entry.findtext(key, "")).strip()

    return {read(entry, "name").lower(): read(entry, "value") for entry in node.findall("property")}


def _external(node: ElementTree.Element, source: str) -> dict[str, object]:
    execute, configuration = node.find("execute"), node.find("configuration")
    text = "<configuration/>" if configuration is None else ElementTree.tostring(configuration, "unicode").strip()
    if (connect := node.find("connect")) is not None:  # its host is the operator's to name
        return {"port": connect.get("port", ""), "configuration": text}
    if execute is None or execute.get("type", "python").lower() != "python":
        raise StillheartError(f'{source}: an external gadget needs <execute type="python">, or <connect port="...">')
    return {"module": execute.get("name", ""), "target": execute.get("target", ""), "configuration": text}
