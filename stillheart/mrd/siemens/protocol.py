"""The MRD header of a Siemens measurement."""

import math
from typing import Any

from stillheart.mrd.geometry import Geometry
from stillheart.mrd.header import EncodingSpace, Limit
from stillheart.mrd.header_writing import element, encoding_of, header_xml

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_EPI, _THREE_D, _BY_SHOTS = 4, 4, 2  # the codes of ucSequenceType, ucDimension and ucSegmentationMode
_CALIBRATIONS = {2: "embedded", 4: "separate", 8: "separate", 16: "interleaved", 32: "interleaved", 64: "separate"}
_AXES = ("Sag", "Cor", "Tra")
_RETROSPECTIVE = 8  # the code of lMethod1
_NOISE_BANDWIDTH = 0.793  # of the receiver's filter


class Protocol:
    """The sections that twixtools has parsed. Siemens leaves out whatever is 0."""

    def __init__(self, sections: dict[str, Any]) -> None:
        self._sections = sections

    def value(self, path: str, default: Any = 0) -> Any:
        """Return the entry at a path such as `MeasYaps.alTR.0`."""
        node: Any = self._sections
        try:
            for key in path.split("."):
                node = node[int(key) if key.isdigit() else key]
        except (KeyError, IndexError, TypeError):
            return default
        return default if node in ("", None) else node

    def header(self, first: Any) -> str:
        """Return the XML. `first` is the header of the first imaging readout."""
        value, echoes = self.value, range(int(self.value("MeasYaps.lContrasts", 1)))
        born, sex = str(value("Config.PatientBirthDay", ""))[:8], {1: "F", 2: "M"}.get(value("Dicom.lPatientSex"))
        loids = (str(value(f"Config.{name}LOID", "")).rpartition(".")[2] for name in ("Patient", "Study"))
        device = str(value("Dicom.DeviceSerialNumber", "")).removesuffix(".0")
        factors = [int(value(f"MeasYaps.sPat.lAccelFact{axis}", 1)) for axis in ("PE", "3D")]
        is_gated = value("MeasYaps.sPhysioImaging.lMethod1") == _RETROSPECTIVE
        texts = {name: value(name, "") for name in ("Dicom.tSequenceVariant", "MeasYaps.sWipMemBlock.tFree")}
        content = {
            "subjectInformation": {
                "patientName": value("Config.tPatientName", ""),
                "patientWeight_kg": value("Dicom.flUsedPatientWeight", None),
                "patientHeight_m": value("Meas.flPatientHeight") / 1000 or None,
                "patientID": str(value("Config.PatientID", "")).removesuffix(".0"),
                "patientBirthdate": f"{born[:4]}-{born[4:6]}-{born[6:]}" if born.isdigit() else None,
                "patientGender": sex,
            },
            "measurementInformation": {
                "measurementID": "_".join([device, *loids, str(first.MeasUID)]),
                "patientPosition": value("Config.PatientPosition", "HFS"),
                "relativeTablePosition": {
                    axis: value(f"Config.GlobalTablePos{name}") for axis, name in zip("xyz", _AXES, strict=True)
                },
                "protocolName": value("MeasYaps.tProtocolName", ""),
                "frameOfReferenceUID": value("Config.FrameOfReference", ""),
            },
            "acquisitionSystemInformation": {
                "systemVendor": "SIEMENS",
                "systemModel": value("Dicom.ManufacturersModelName", ""),
                "systemFieldStrength_T": value("Dicom.flMagneticFieldStrength", None),
                "relativeReceiverNoiseBandwidth": _NOISE_BANDWIDTH,
                "receiverChannels": first.UsedChannels,
            },
            "experimentalConditions": {
                "H1resonanceFrequency_Hz": int(value("MeasYaps.sTXSPEC.asNucleusInfo.0.lFrequency"))
            },
            "encoding": encoding_of(self._space(first)) | {
                "parallelImaging": {
                    "accelerationFactor": {f"kspace_encoding_step_{n}": r for n, r in enumerate(factors, 1)},
                    "calibrationMode": _CALIBRATIONS.get(value("MeasYaps.sPat.ucRefScanMode"), "other"),
                    "multiband": {"multiband_factor": value("MeasYaps.sSliceAcceleration.lMultiBandFactor", 1)},
                }
            },
            "sequenceParameters": {
                "TR": value("MeasYaps.alTR.0") / 1000,
                "TE": [value(f"MeasYaps.alTE.{echo}") / 1000 for echo in echoes],
                "flipAngle_deg": value("MeasYaps.adFlipAngleDegree.0"),
            },
            "userParameters": {
                "userParameterLong": [
                    {"name": "RetroGatedImages", "value": value("MeasYaps.sPhysioImaging.lRetroGatedImages")}
                ] * is_gated,
                "userParameterString": [{"name": name, "value": text} for name, text in texts.items() if text],
            },
        }  # fmt: skip
        return header_xml(element("ismrmrdHeader", content))

    def _space(self, first: Any) -> EncodingSpace:
        value, is_3d = self.value, self.value("MeasYaps.sKSpace.ucDimension") == _THREE_D
        trajectory = _TRAJECTORIES.get(value("MeasYaps.sKSpace.ucTrajectory", 1), "other")
        fov_mm = [value(f"MeasYaps.sSliceArray.asSlice.0.d{name}") for name in ("ReadoutFOV", "PhaseFOV", "Thickness")]
        base, lines = (int(value(f"MeasYaps.sKSpace.l{name}", 1)) for name in ("BaseResolution", "PhaseEncodingLines"))
        slices = int(value("MeasYaps.sKSpace.lImagesPerSlab", 1)) if is_3d else 1
        recon = (int(value("Config.NImageCols", base)), int(value("Config.NImageLins", lines)), slices)
        widenings = [2, 1 + value("Meas.dPhaseOversamplingForDialog"), 1 + value("Meas.dSliceOversamplingForDialog")]
        encoded = (2 * base, int(value("Meas.iPEFTLength", lines)), int(value("Meas.i3DFTLength", 1)) if is_3d else 1)
        steps = [int(value(f"Config.NoOfFourier{name}", 1)) for name in ("Lines", "Partitions")]
        by_shots = value("MeasYaps.sFastImaging.ucSegmentationMode") == _BY_SHOTS
        segments = value("MeasYaps.sFastImaging.lSegments", 1)
        shots = math.ceil(math.prod(steps) / segments) if segments > 1 else 1
        counts = {
            "average": value("MeasYaps.lAverages", 1),
            "slice": value("MeasYaps.sSliceArray.lSize", 1),
            "contrast": value("MeasYaps.lContrasts", 1),
            "phase": value("MeasYaps.sPhysioImaging.lPhases", 1),
            "repetition": value("MeasYaps.lRepetitions") + 1,
            "segment": value("MeasYaps.sFastImaging.lShots", 1) if by_shots else shots,
        }
        limits = {name: Limit(int(count) - 1, 0) for name, count in counts.items()}
        limits["kspace_encoding_step_1"] = Limit(steps[0] - 1, first.CenterLin)
        limits["kspace_encoding_step_2"] = Limit(steps[1] - 1, first.CenterPar)
        return EncodingSpace(
            Geometry(encoded, tuple(mm * times for mm, times in zip(fov_mm, widenings, strict=True))),
            Geometry(recon, tuple(fov_mm)), "epi" if value("MeasYaps.ucSequenceType") == _EPI else trajectory, limits,
        )  # fmt: skip
