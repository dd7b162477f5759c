"""What is kept of an MRD file: its header's list, its data, and what places them."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from stillheart.mrd import messages as mrd
from stillheart.mrd.clock import SIEMENS_TICK_MS
from stillheart.mrd.header import Header
from stillheart.sharing.disguise import Disguise
from stillheart.sharing.header import anonymous_header

_META = {
    "DataRole", "Role", "Derivation", "SeriesDescription", "ImageComments", "ImageRowDir", "ImageColumnDir",
    "WindowCenter", "WindowWidth", "RescaleSlope", "RescaleIntercept", "TriggerTime", "IntegerScale", "NoiseUnit",
    "Measurements", "EstimatedVolumeMl", "SeedMm", "CentrelineMm",
}  # fmt: skip
_OUR_WORDS = {"SeriesDescription", "ImageComments"}


def anonymous(messages: Iterable[mrd.Message], disguise: Disguise, say: Callable[[str], None]) -> Iterator[mrd.Message]:
    """Text, configs and arrays are dropped. Numbers that are the user's own, in readouts and images, become 0."""
    for message in messages:
        if isinstance(message, mrd.HeaderText):
            xml, kept, replaced = anonymous_header(Header(message.xml).xml, disguise)
            say(f"kept: {_names(kept)}\nshifted or replaced: {_names(replaced) or 'nothing'}")
            yield mrd.HeaderText(xml)
        elif isinstance(message, mrd.Image):
            names = (
                _META if "Keep_image_geometry" in message.meta else _META - _OUR_WORDS
            )  # another's words are unknown
            meta = {name: values for name, values in message.meta.items() if name in names}
            yield mrd.Image(_disguised(message.head, disguise), message.pixels, meta)
        elif isinstance(message, mrd.Readouts):
            yield mrd.Readouts(_disguised(message.heads, disguise), message.data, message.trajectory, message.usable)
        elif isinstance(message, mrd.Waveform):
            yield mrd.Waveform(_disguised(message.head, disguise), message.data)
    yield mrd.Close()


def _disguised(heads: np.ndarray, disguise: Disguise) -> np.ndarray:
    heads, names = heads.copy(), set(heads.dtype.names or ())
    heads["measurement_uid"] = disguise.number(np.ravel(heads["measurement_uid"])[0]) % (1 << 31)
    for name in names & {"user_int", "user_float"}:
        heads[name] = 0
    for name in names & {"acquisition_time_stamp", "time_stamp"}:
        heads[name] = (heads[name].astype(np.int64) + round(1000 * disguise.shift_s / SIEMENS_TICK_MS)) % (1 << 32)
    return heads


def _names(paths: list[str]) -> str:
    return ", ".join(dict.fromkeys(path.split("/")[:2][-1] for path in paths))
