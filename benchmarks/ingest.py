"""A full-size radial scan with 30 coils, sent to `simba` as fast as it is taken."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import radial_adult, scan_file, state, stream
from benchmarks.yardsticks import floor_s
from stillheart.mrd import messages as mrd
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_frames
from stillheart.simulation.scanner import Simulation


class Spread(Simulation):
    """The eight-coil adult, mixed into more channels. That takes a tenth of the time of simulating them all."""

    def messages(self) -> Iterator[mrd.Message]:
        mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(self.protocol.coils, 8)))[0].astype(np.complex64)
        for message in decode(read_frames(scan_file(radial_adult()))):
            if isinstance(message, mrd.Readouts):
                message = replace(message, data=mixing @ message.data)
            yield mrd.HeaderText(self.header_xml()) if isinstance(message, mrd.HeaderText) else message


def main() -> None:
    state("the floor, s", floor := floor_s())
    adult = radial_adult(coils=30)
    run = stream(Spread(adult.subject, adult.protocol), "simba")
    run.state("simba, unpaced", floor, most_floors=1.5)
    state("ingest over the scanner's rate", run.ingest, at_least=10)
    state("the longest that the client was held, s", run.longest_hold_s, at_most=0.5)
