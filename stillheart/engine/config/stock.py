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


_NOISE, _INTEGERS, _COILS = "NoiseAdjustGadget", "FloatToUShortGadget", "CoilReductionGadget coils_out=16"
_GRAPPA, _GRIDDING = "GenericReconCartesianGrappaGadget", "GriddingReconGadget"
_WITH_G, _FEW_COILS = f"{_GRAPPA} send_out_gfactor=true", "CoilReductionGadget coils_out=8"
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
    Served("default_short Generic_Cartesian_FFT Generic_Cartesian_Grappa", _xml(_NOISE, _GRAPPA, _INTEGERS),
           "`default`, in 12 bits."),
    Served("Generic_Cartesian_Spirit Generic_Cartesian_Spirit_RealTimeCine Generic_Cartesian_Spirit_SASHA",
           _xml(_NOISE, _GRAPPA, _INTEGERS), "The same. GRAPPA or SENSE takes the place of SPIRiT."),
    Served("default_optimized", _xml(_NOISE, _COILS, _GRAPPA, _INTEGERS), "The same, from 16 virtual coils."),
    Served("grappa grappa_cpu grappa_unoptimized", _xml(_NOISE, _FEW_COILS, _GRAPPA, _INTEGERS), "The same, from 8."),
    Served("grappa_float grappa_float_cpu grappa_unoptimized_float", _xml(_NOISE, _FEW_COILS, _GRAPPA),
           "The same, in floats."),
    Served("distributed_default distributed_generic_default distributed_image_default external_equivalent_example "
           "Generic_Cartesian_Grappa_ImageArray CMR_RTCine_Recon", _xml(_NOISE, _GRAPPA),
           "`default`, on this machine."),
    Served("Generic_Cartesian_Grappa_RealTimeCine Generic_Cartesian_Grappa_RealTimeCine_Cloud "
           "Generic_Cartesian_Grappa_T2W", _xml(_NOISE, _WITH_G, _INTEGERS), "`default` and the g-factor, in 12 bits."),
    Served("Generic_Cartesian_Grappa_SNR", _xml(_NOISE, f"{_WITH_G} send_out_snr_map=true", _INTEGERS),
           "Images in SNR units, the g-factor and the SNR, in 12 bits."),
    Served("Generic_CPU_Gridding_Recon", _xml(_NOISE, _FEW_COILS, _GRIDDING, _INTEGERS),
           "Gridding of a trajectory that was sent, in 12 bits."),
    Served("Generic_Spiral_SNR", _xml(_NOISE, _GRIDDING, _INTEGERS), "The same. There is no SNR map."),
    Served("Generic_Spiral Generic_Spiral_Flag", _xml(_NOISE, _COILS, _GRIDDING), "Gridding, in floats."),
    Served("generic_gpusense_cg generic_gpusense_cg_singleshot", _xml(_NOISE, _COILS, "gpuCgSenseGadget", _INTEGERS),
           "SENSE of a trajectory that was sent, with an image for each value of the counters."),
    Served("generic_gpusense_sb_singleshot generic_gpusense_nlcg_singleshot",
           _xml(_NOISE, _COILS, "gpuSbSenseGadget", _INTEGERS), "The same with total variation."),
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
"""`default` and `dicom` are chains of ours."""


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
