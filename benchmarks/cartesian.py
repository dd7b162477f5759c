"""The image-navigated chains at full size, beside BART. What comes before their early pass is sent without a pace."""

import numpy as np

from benchmarks.harness import full_size, picture, scan_file, state, stream
from benchmarks.yardsticks import COILS, bart, floor_s
from stillheart.encoding.coils import compression_matrix
from stillheart.encoding.fourier import resize, to_image, to_kspace
from stillheart.mrd.decode import decode
from stillheart.mrd.files import read_frames
from stillheart.mrd.messages import Readouts
from stillheart.simulation.quality import Judge
from stillheart.simulation.scanner import Simulation
from stillheart.simulation.truth import Truth


def bart_pics_s(simulation: Simulation) -> float:
    """Thirty wavelet iterations alone, on eight virtual coils with oversampling removed and maps already made."""
    batches = [m for m in decode(read_frames(scan_file(simulation))) if isinstance(m, Readouts) and m.is_imaging]
    matrix, _ = compression_matrix(np.concatenate([batch.data for batch in batches[:40]]), COILS)
    kspace = np.zeros((COILS, *simulation.geometry.shape), np.complex64)
    for batch in batches:
        profiles = to_image(matrix @ batch.data, (2,))
        lines = to_kspace(resize(profiles, (*profiles.shape[:2], kspace.shape[3])), (2,))
        kspace[:, batch.heads["idx"]["kspace_encode_step_2"], batch.heads["idx"]["kspace_encode_step_1"]] = (
            lines.swapaxes(0, 1)
        )
    with bart() as tool:
        tool.write("kspace", kspace)
        del kspace, batches
        tool.run("caldir 20 kspace maps")
        return tool.run("pics -S -l1 -r 0.01 -i 30 kspace maps image")


def main() -> None:
    simulation, floor = full_size("inav", adult=True), floor_s()
    state("the floor, s", floor)
    state("bart pics, s", yardstick := bart_pics_s(simulation))
    images = []
    for chain, most in (("inav_sense", None), ("inav_cs", 0.03), ("inav_prost", 0.05), ("inav_nonrigid", 0.04)):
        run = stream(simulation, chain, pace=1, unpaced_share=0.65)
        run.state(chain, floor)
        state(f"{chain}: wait over bart pics", run.wait_s / yardstick, at_most=most)
        images.append(run.images[0].pixels[0])
    replay = stream(simulation, "inav_nonrigid")
    state("inav_nonrigid replayed without a pace: all of it, s", replay.total_s)
    state("  its largest difference from the paced image", np.abs(replay.images[0].pixels[0] - images[-1]).max(), 0)
    picture("cartesian", images)
    judge = Judge(Truth(simulation))
    print("  errors:", ", ".join(f"{judge.scores(image).error:.3f}" for image in images), flush=True)
