"""Gadgetron's own configs, by the names that a scanner asks for."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from xml.sax.saxutils import quoteattr

from stillheart.engine.config.console import DEFAULT_CHAIN


@dataclass(frozen=True)
class Served:
    names: str
    text: str
    """A chain, or those of the config's classes and properties that decide its translation."""
    gives: str


@dataclass(frozen=True)
class Refused:
    patterns: str
    lacks: str
    nearest: str


def _xml(*gadgets: str) -> str:
    """Each is a class, followed by any properties as name=value."""

    def element(name: str, *properties: str) -> str:
        pairs = (map(quoteattr, entry.split("=")) for entry in properties)
        inside = "".join(f"<property name={key} value={value}/>" for key, value in pairs)
        return f"<gadget><classname>{name}</classname>{inside}</gadget>"

    return f"<configuration>{''.join(element(*gadget.split()) for gadget in gadgets)}</configuration>"


_NOISE, _COILS, _FEW_COILS = "NoiseAdjustGadget", "CoilReductionGadget coils_out=16", "CoilReductionGadget coils_out=8"
_PLAIN, _GRAPPA, _GRIDDING = "SimpleReconGadget", "GenericReconCartesianGrappaGadget", "GriddingReconGadget"
_WITH_G, _TIMES_10 = f"{_GRAPPA} send_out_gfactor=true", "GenericReconImageArrayScalingGadget scalingFactor=10"
_12_BITS, _15_BITS = "FloatToUShortGadget", "FloatToUShortGadget max_intensity=32767 intensity_offset=0"
_AUTO = ("AutoScaleGadget", _12_BITS)
_EXAMPLE = "[{}external: {{module: gadgetron.examples, target: {}}}]"
_BUFFERED = (
    "clean_readouts, prewhiten, ",
    "recon_buffers, trigger: repetition, images_as: arrays, remove_oversampling: true",
)

SERVED = [
    Served("default_measurement_dependencies default_measurement_dependencies_ismrmrd_storage", _xml(_NOISE),
           "Stores the noise measurement, which survives restarts."),
    Served("NoiseSummary", _xml("NoiseSummaryGadget"), "The client's noise query."),
    Served("gtquery", "[noise_dependencies]", "Lists the noise measurements of the last 24 hours, and deletes none."),
    Served("isalive", _xml(), "A close."),
    Served("openrecon", f"[include: {DEFAULT_CHAIN}]", f"The chain `{DEFAULT_CHAIN}`."),
    Served("default", _xml(_PLAIN), "Our `default`, not whitened, as floats that keep the energy of k-space."),
    Served("dicom", _xml(_PLAIN, *_AUTO, "DicomFinishGadget"), "The same as DICOM files."),
    Served("default_short", _xml(_PLAIN, *_AUTO), "The same, with each image scaled to 12 bits."),
    Served("distributed_default distributed_image_default external_equivalent_example", _xml(_NOISE, _PLAIN),
           "Whitened floats, on this machine."),
    Served("default_optimized", _xml(_NOISE, _COILS, _PLAIN), "The same, from 16 virtual coils."),
    Served("grappa_float grappa_float_cpu grappa_unoptimized_float", _xml(_NOISE, _FEW_COILS, _PLAIN),
           "The same, from 8."),
    Served("grappa grappa_cpu grappa_unoptimized", _xml(_NOISE, _FEW_COILS, _PLAIN, *_AUTO), "The same, in 12 bits."),
    Served("Generic_Cartesian_FFT", _xml(_NOISE, _GRAPPA, _15_BITS), "Series 1, as integers with a noise of 1."),
    Served("Generic_Cartesian_Grappa", _xml(_NOISE, _GRAPPA, _TIMES_10, _15_BITS), "The same with a noise of 10 g."),
    Served("Generic_Cartesian_Spirit Generic_Cartesian_Spirit_RealTimeCine Generic_Cartesian_Spirit_SASHA",
           _xml(_NOISE, _GRAPPA, _TIMES_10, _15_BITS), "The same. GRAPPA or SENSE takes the place of SPIRiT."),
    Served("distributed_generic_default Generic_Cartesian_Grappa_ImageArray CMR_RTCine_Recon", _xml(_NOISE, _GRAPPA),
           "Series 1 as floats, on this machine."),
    Served("Generic_Cartesian_Grappa_RealTimeCine Generic_Cartesian_Grappa_RealTimeCine_Cloud "
           "Generic_Cartesian_Grappa_T2W", _xml(_NOISE, _WITH_G, _TIMES_10, _12_BITS),
           "Series 1 in 12 bits, and 100 g as series 20."),
    Served("Generic_Cartesian_Grappa_SNR", _xml(_NOISE, f"{_WITH_G} send_out_snr_map=true", _TIMES_10, _15_BITS),
           "Series 1, 100 g as series 20, and 10 times the SNR as series 300."),
    Served("Generic_CPU_Gridding_Recon", _xml(_NOISE, _FEW_COILS, _GRIDDING, _TIMES_10, _15_BITS),
           "Gridding of a trajectory that was sent, as integers."),
    Served("Generic_Spiral_SNR", _xml(_NOISE, _GRIDDING, _TIMES_10, _15_BITS), "The same. There is no SNR map."),
    Served("Generic_Spiral Generic_Spiral_Flag", _xml(_NOISE, _COILS, _GRIDDING, _TIMES_10), "Gridding, in floats."),
    Served("generic_gpusense_cg generic_gpusense_cg_singleshot", _xml(_NOISE, _COILS, "gpuCgSenseGadget", *_AUTO),
           "SENSE of a trajectory that was sent, with an image for each value of the counters."),
    Served("generic_gpusense_sb_singleshot generic_gpusense_nlcg_singleshot",
           _xml(_NOISE, _COILS, "gpuSbSenseGadget", *_AUTO), "The same with total variation."),
    Served("external_python_acquisition_example", _EXAMPLE.format("", "recon_acquisitions"), "Runs that example."),
    Served("external_python_bucket_example", _EXAMPLE.format(_BUFFERED[0], f"{_BUFFERED[1]}, readouts_as: buckets"),
           "The same."),
    Served("external_python_buffer_example",
           _EXAMPLE.format(_BUFFERED[0], f"{_BUFFERED[1]}, readouts_as: buffers, split_slices: true"), "The same."),
    Served("external_connect_example", "[external: {port: 18000}]", "Connects, if that port is allowed."),
]  # fmt: skip
REFUSED = [
    Refused("epi epi_gtplus_grappa *_Grappa_EPI*", "EPI", "default"),
    Refused("MOLLI_T1_* *T1Mapping* *_FatWater FS-CSI", "parameter maps or spectra", "Generic_Cartesian_Grappa"),
    Refused("spiral_flow_*", "flow", "Generic_Spiral"),
    Refused("spiral_interactive deblurring_recon_*", "spirals computed from the header", "Generic_Spiral"),
    Refused("fixed_radial_mode* golden_radial_mode* spirit CMRT* NFFT2D", "2D spokes' angles and frames computed from "
            "their order", "generic_gpusense_cg"),
    Refused("generic_gpu_ktsense*", "k-t SENSE", "generic_gpusense_cg"),
    Refused("CMR_2DT_RTCine_KspaceBinning* *NonLinear_Spirit* ?pureg_cartesian_averaging *_Cine_Denoise",
            "binning, averaging or denoising of real-time frames", "Generic_Cartesian_Grappa_RealTimeCine"),
    Refused("*_AI", "Gadgetron's learned models", "Generic_Cartesian_Grappa"),
    Refused("*_Grappa_Complex", "complex images", "Generic_Cartesian_Grappa"),
    Refused("*_SNR_CoilQA pseudoreplica", "noise plots or replicas", "Generic_Cartesian_Grappa_SNR"),
    Refused("BART_Recon* python_* *_RealTimeCine_Python external_example external_julia_* external_matlab_*",
            "copy of that config's scripts", "default"),
    Refused("stream_* *_Image_Chain_FFT parallel_bypass_example ismrmrd_dump grappa_device*",
            "such step on its own", "default"),
]  # fmt: skip

STOCK_CONFIGS = {name: entry.text for entry in SERVED for name in entry.names.split()}
"""`default` and `dicom` mean these only with `.xml`, and are otherwise chains of ours."""


def refusal_of(name: str) -> str | None:
    for entry in REFUSED:
        if any(fnmatchcase(name.lower(), pattern.lower()) for pattern in entry.patterns.split()):
            return f"Stillheart has no {entry.lacks}; the nearest chain is `{entry.nearest}`"
    return None


def markdown_tables() -> str:
    def quoted(words: str) -> str:
        return ", ".join(f"`{word}`" for word in words.split())

    served = [f"| {quoted(entry.names)} | {entry.gives} |" for entry in SERVED]
    refused = [f"| {quoted(entry.patterns)} | {entry.lacks} | `{entry.nearest}` |" for entry in REFUSED]
    lines = ["| Served | Gives |", "| --- | --- |", *served, "", "| Refused | Stillheart has no | Nearest |"]
    return "\n".join([*lines, "| --- | --- | --- |", *refused]) + "\n"
