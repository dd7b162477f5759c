"""`stillheart sequence`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from stillheart.cli import options
from stillheart.cli.terminal import console
from stillheart.errors import StillheartError
from stillheart.sequence.design import SPOKES_PER_SHOT, Design, Limits

_CAUTION = (
    "This sequence has not run on a scanner. Your site's own safety checks apply: nothing here checks SAR, nerve "
    "stimulation or acoustic resonances."
)


def _limit(text: str, least: float = 0.1) -> Any:
    return typer.Option(help=text, min=least, max=10_000, rich_help_panel="Your scanner")


def sequence(
    outfile: Annotated[Path, typer.Option("-o", "--outfile", help="NAME.seq.")] = Path("exam.seq"),
    matrix: Annotated[int, typer.Option(min=16, max=512, help="Voxels along each side.")] = Design.matrix,
    fov_mm: Annotated[float, typer.Option(min=20, max=600, help="The side of the cube.")] = Design.fov_mm,
    shots: Annotated[int, typer.Option(min=1, max=20_000, help=f"Of {SPOKES_PER_SHOT} spokes each.")] = Design.shots,
    spoiled: Annotated[bool, typer.Option("--spoiled", help="A spoiled gradient echo, for a contrast agent.")] = False,
    fat_saturation: Annotated[bool, typer.Option("--fat-saturation", help="Before each shot.")] = False,
    two_echoes: Annotated[bool, typer.Option("--two-echoes", help="Spoiled, for water and fat.")] = False,
    flip_deg: Annotated[float | None, typer.Option(min=1, max=90, help="By default 50, or 15 if spoiled.")] = None,
    tr_ms: Annotated[float | None, typer.Option(min=0.1, max=50, help="By default the shortest.")] = None,
    bandwidth_hz: Annotated[float, typer.Option(min=50, max=5000, help="For each voxel.")] = Design.bandwidth_hz,
    field_t: Annotated[float, _limit("It sets fat's frequency.")] = Design.field_t,
    max_gradient_mt_m: Annotated[float, _limit("Of the gradient's vector.")] = Limits.max_gradient_mt_m,
    max_slew_t_m_s: Annotated[float, _limit("Of the gradient's vector.")] = Limits.max_slew_t_m_s,
    max_b1_ut: Annotated[float, _limit("It sets the pulse's length.", 2)] = Limits.max_b1_ut,
    rf_dead_time_us: Annotated[float, _limit("Before a pulse.", 0)] = Limits.rf_dead_time_us,
    rf_ringdown_us: Annotated[float, _limit("After a pulse.", 0)] = Limits.rf_ringdown_us,
    adc_dead_time_us: Annotated[float, _limit("Before and after a readout.", 0)] = Limits.adc_dead_time_us,
    pulseq_1_4: Annotated[bool, typer.Option("--pulseq-1.4", help="For an interpreter older than 1.5.")] = False,
    draw: Annotated[Path | None, typer.Option(help="Draw one shot into this PNG file.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the free-running scan that `exam` wants as a Pulseq file. No scanner has run it yet."""
    from rich.progress import Progress

    from stillheart.destination import Destination
    from stillheart.sequence.blocks import whole_scan
    from stillheart.sequence.drawing import shot_png
    from stillheart.sequence.events import Events

    if outfile.suffix != ".seq" or not outfile.parent.is_dir():
        raise StillheartError(f"cannot write {outfile}: name a file that ends in .seq, in a folder that exists")
    design = Design(matrix, fov_mm, shots, bandwidth_hz, flip_deg, tr_ms, spoiled, fat_saturation, two_echoes, field_t)
    limits = Limits(max_gradient_mt_m, max_slew_t_m_s, max_b1_ut, rf_dead_time_us, rf_ringdown_us, adc_dead_time_us)
    events = Events.of(design, limits)
    # A scan cannot be reconstructed without its very file, so one of another design is never replaced unasked.
    with Destination(outfile, repr((design, limits, pulseq_1_4)), overwrite, [draw] if draw else []) as destination:
        destination.check()
        if draw:
            destination.write(draw, shot_png(design, events))
        with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("adding shots", total=shots)
            played = whole_scan(design, events, lambda: bar.advance(task))
        played.write(str(destination.draft(outfile)), check_timing=False, v141_compat=pulseq_1_4)
    echoes = " and ".join(f"{1000 * time_s:.2f}" for time_s in events.echo_times_s)
    duration_s = sum(played.block_durations.values())
    print(f"{outfile}: TR {1000 * events.tr_s:.2f} ms, TE {echoes} ms, duration {duration_s:.0f} s\n{_CAUTION}")
