"""A picture of one shot."""

import io

import numpy as np
from matplotlib.figure import Figure

from stillheart.sequence.blocks import Player
from stillheart.sequence.design import GAMMA_HZ_T, Design
from stillheart.sequence.events import Events


def shot_png(design: Design, events: Events) -> bytes:
    """Return the pulses, the readouts and the three gradients of the middle shot, as a PNG file."""
    player = Player(design, events)
    player.shot(design.shots // 2)
    *gradients, pulses = player.sequence.waveforms(append_RF=True)
    figure = Figure((12, 6), layout="constrained")
    top, *rows = figure.subplots(4, sharex=True)
    top.plot(1000 * pulses[0].real, np.abs(pulses[1]) / GAMMA_HZ_T * 1e6, linewidth=0.8, label="pulse")
    top.plot(samples_ms := 1000 * player.sequence.adc_times()[0], 0 * samples_ms, "|", label="samples")
    top.set_ylabel("B1 (µT)")
    top.legend(loc="upper right")
    for row, axis, (times_s, values) in zip(rows, "xyz", gradients, strict=True):
        row.plot(1000 * times_s, values / GAMMA_HZ_T * 1000, linewidth=0.8)
        row.set_ylabel(f"G{axis} (mT/m)")
    rows[-1].set_xlabel("time (ms)")
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    return picture.getvalue()
