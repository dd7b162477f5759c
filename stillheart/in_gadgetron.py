"""Any chain as an `<execute>` gadget, for a Gadgetron that was built with Python 3.11 or newer."""

import itertools
import logging
import os
from pathlib import Path
from typing import Any

from stillheart.chain.settings import Settings
from stillheart.engine.opening import check_for_gadgetron
from stillheart.engine.session import Session
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode_one
from stillheart.mrd.framing import FrameReader
from stillheart.mrd.text import decode_text, parse_xml

log = logging.getLogger(__name__)


def recon(connection: Any) -> None:
    """Run `<chain>` of the configuration with its `<set name="gadget.parameter" value="..."/>` elements.

    Chain files of your own are looked up in the folders of $STILLHEART_CONFIG_DIR.
    """
    configuration = parse_xml(decode_text(connection.raw_bytes.config), "the external gadget's configuration")
    parameters = {element.get("name", ""): element.get("value", "") for element in configuration.iter("set")}
    chain = mrd.ConfigName(configuration.findtext(".//chain", "default"))
    folders = tuple(Path(folder) for folder in os.environ.get("STILLHEART_CONFIG_DIR", "").split(os.pathsep) if folder)
    session = Session(Settings(config_dirs=folders), lambda text: log.info(text.rstrip()), chain, parameters)
    session.admit = lambda chain, _: check_for_gadgetron(chain)
    header = encode_one(mrd.HeaderText(decode_text(connection.raw_bytes.header)))
    # Straight from the socket: the package would make an object of every readout.
    for output in session.run(itertools.chain([header], FrameReader(connection.socket.socket.recv_into))):
        if isinstance(output, mrd.Image):
            connection.socket.write(encode_one(output))
