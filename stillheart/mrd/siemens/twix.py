"""A .dat file as frames, read a readout at a time."""

import contextlib
import itertools
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stillheart.errors import StillheartError
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import CLOSE_FRAME, encode_one, frame_of
from stillheart.mrd.framing import Frame, StreamCut
from stillheart.mrd.messages import Flag
from stillheart.mrd.siemens.protocol import Protocol

_FLAGS = {
    "NOISEADJSCAN": Flag.NOISE, "PATREFSCAN": Flag.CALIBRATION_ONLY, "PATREFANDIMASCAN": Flag.CALIBRATION_AND_IMAGING,
    "REFLECT": Flag.REVERSED, "PHASCOR": Flag.PHASE_CORRECTION, "RTFEEDBACK": Flag.NAVIGATOR | Flag.RT_FEEDBACK,
    "HPFEEDBACK": Flag.HP_FEEDBACK, "RETRO_DUMMYSCAN": Flag.DUMMY, "PHASESTABSCAN": Flag.PHASE_STABILISATION,
    "REFPHASESTABSCAN": Flag.PHASE_STABILISATION_REFERENCE, "LASTSCANINSLICE": Flag.LAST_IN_SLICE,
    "LASTSCANINMEAS": Flag.LAST_IN_MEASUREMENT,
}  # fmt: skip
_COUNTERS = {
    "kspace_encode_step_1": "Lin", "kspace_encode_step_2": "Par", "average": "Ave", "slice": "Sli", "contrast": "Eco",
    "phase": "Phs", "repetition": "Rep", "set": "Set", "segment": "Seg",
}  # fmt: skip
_NOISE_READOUT_US = 7680  # a product sequence measures its noise at 130 Hz a pixel, whatever its own bandwidth
_HEADER_BYTES = 128  # of a readout, at the least


def twix_frames(path: Path) -> Iterator[Frame]:
    """Yield the file's last measurement, after the noise of an earlier one unless it has its own."""
    if not find_spec("twixtools"):
        raise StillheartError('Siemens files need twixtools: in the checkout, run pip install ".[siemens]"')
    import twixtools

    try:
        with contextlib.redirect_stdout(sys.stderr):
            *earlier, scan = twixtools.read_twix(str(path), parse_data=False, verbose=False)
        with path.open("rb") as file:
            first = next(block for block in _blocks(file, scan) if block.is_image_scan())
            yield encode_one(mrd.HeaderText(Protocol(scan["hdr"]).header(first.mdh)))
            has_noise = next(_blocks(file, scan)).is_flag_set("NOISEADJSCAN")
            for measurement in [] if has_noise else earlier:
                yield from _noise(file, measurement, first)
            dwell_us = _dwell_us(scan)
            for block in _blocks(file, scan):
                is_noise = block.is_flag_set("NOISEADJSCAN")
                yield _frame(block, block.data, _NOISE_READOUT_US / block.mdh.SamplesInScan if is_noise else dwell_us)
            yield CLOSE_FRAME
    except (StillheartError, MemoryError):
        raise
    except Exception as error:  # its words may quote the patient
        raise StillheartError(f"{path} cannot be read as a Siemens raw file ({type(error).__name__})") from None


def _blocks(file: BinaryIO, measurement: dict[str, Any]) -> Iterator[Any]:
    from twixtools.mdb import Mdb

    is_multi_raid, size = "raidfile_hdr" in measurement, file.seek(0, 2)
    place = (int(measurement["raidfile_hdr"]["off_"]) if is_multi_raid else 0) + len(measurement["hdr_str"])
    while place + _HEADER_BYTES < size:
        file.seek(place)
        try:
            block = Mdb(file, is_multi_raid)
        except ValueError:
            break
        if block.is_flag_set("ACQEND"):
            return
        if (place := place + max(int(block.dma_len), _HEADER_BYTES)) <= size and not block.is_flag_set("SYNCDATA"):
            yield block
    if place != size:
        raise StreamCut("the file ends in the middle of a readout")


def _noise(file: BinaryIO, measurement: dict[str, Any], first: Any) -> Iterator[Frame]:
    """An adjustment measures the noise first, also of coils that the scan does not use, and in an order of its own."""
    wanted = [channel.ChannelId for channel in first.channel_hdr]
    for block in itertools.takewhile(lambda block: not block.is_image_scan(), _blocks(file, measurement)):
        channels = [channel.ChannelId for channel in block.channel_hdr]
        if block.is_flag_set("NOISEADJSCAN") and set(wanted) <= set(channels):
            yield _frame(block, block.data[[channels.index(channel) for channel in wanted]], _dwell_us(measurement))


def _dwell_us(measurement: dict[str, Any]) -> float:
    return float(Protocol(measurement["hdr"]).value("MeasYaps.sRXSPEC.alDwellTime.0")) / 1000


def _frame(block: Any, data: np.ndarray, dwell_us: float) -> Frame:
    from twixtools.geometry import quat_to_rotmat

    own, head = block.mdh, np.zeros((), mrd.ACQUISITION_HEAD)
    flags = sum(flag for name, flag in _FLAGS.items() if block.is_flag_set(name))
    head["flags"] = flags & ~Flag.CALIBRATION_ONLY if flags & Flag.CALIBRATION_AND_IMAGING else flags
    head["version"], head["measurement_uid"], head["scan_counter"] = 1, own.MeasUID, own.ScanCounter
    head["acquisition_time_stamp"], head["physiology_time_stamp"][0] = own.TimeStamp, own.PMUTimeStamp
    head["active_channels"], head["number_of_samples"] = data.shape
    head["available_channels"], head["center_sample"], head["sample_time_us"] = len(data), own.CenterCol, dwell_us
    head["discard_pre"], head["discard_post"] = own.CutOff.Pre, own.CutOff.Post
    position, turn, counters = own.SliceData.SlicePos, own.SliceData.Quaternion, own.Counter
    head["position"] = position.Sag, position.Cor, position.Tra
    if turn.any():
        head["phase_dir"], head["read_dir"], head["slice_dir"] = quat_to_rotmat(*turn).T
    for name, theirs in _COUNTERS.items():
        head["idx"][name] = getattr(counters, theirs)
    head["idx"]["user"][5:7] = own.CenterLin, own.CenterPar
    return frame_of(mrd.Id.ACQUISITION, head.tobytes(), data.tobytes())
