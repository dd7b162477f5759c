"""`stillheart simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show, with_progress
from stillheart.errors import StillheartError

Sequence = StrEnum("Sequence", ["free_running", "inav", "nav_gated", "spiral_stack"])
Dialect = StrEnum("Dialect", ["plain", "siemens", "pulseq"])
Size = StrEnum("Size", ["tiny", "small", "full"])
_NOISE_CHAIN = "default_measurement_dependencies"


def simulate(
    outfile: Annotated[
        Path | None,
        typer.Option(
            "-o", "--outfile", help="The scan: NAME.h5, or any other name for a stream. With --port, the images."
        ),
    ] = None,
    sequence: Annotated[
        Sequence, typer.Option(case_sensitive=False, help="Which acquisition.")
    ] = Sequence.free_running,
    size: Annotated[
        Size, typer.Option(case_sensitive=False, help="`full` is the published size: 11.7 GB for free_running.")
    ] = Size.small,
    sets: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change the subject or protocol. Repeatable."),
    ] = None,
    beats: Annotated[
        Path | None, typer.Option(help="A CSV file with R-wave times, in seconds, in its first column.")
    ] = None,
    parameters: Annotated[bool, typer.Option("--parameters", help="List what --set can change.")] = False,
    port: Annotated[int | None, typer.Option("-p", "--port", help="Stream to a server, not to a file.")] = None,
    address: options.Address = "127.0.0.1",
    chain: options.Chain = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Stream at the scanner's pace.")] = False,
    dialect: Annotated[
        Dialect, typer.Option(case_sensitive=False, help="Write the scan as this converter or sequence would.")
    ] = Dialect.plain,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a scan of a beating, breathing chest. The truth is saved beside the output, as NAME.truth.npz."""
    import pydantic

    from stillheart.cli.send import stream_to_server
    from stillheart.destination import Destination
    from stillheart.engine.config.chain_yaml import parse_value
    from stillheart.errors import did_you_mean
    from stillheart.mrd.decode import decode
    from stillheart.mrd.encode import encode
    from stillheart.mrd.files import STANDARD_STREAM, draft_scan
    from stillheart.mrd.messages import ConfigName
    from stillheart.simulation.beat_file import read_beat_times
    from stillheart.simulation.protocol import Protocol
    from stillheart.simulation.scanner import Simulation
    from stillheart.simulation.subject import Subject
    from stillheart.simulation.truth import Truth, truth_path
    from stillheart.spelling import as_choice, as_known

    known, values = Subject.model_fields | Protocol.model_fields, dict[str, object](dialect=dialect.value)
    for name, text in options.assignments(sets).items():
        if (name := as_known(name, known)) not in known:
            raise StillheartError(f"the simulator has no parameter {name!r}{did_you_mean(name, known)}")
        values[name] = as_choice(parse_value(str(text)), known[name].annotation)
    person = {name: values.pop(name) for name in list(values) if name in Subject.model_fields}
    try:
        subject = Subject.model_validate(person | ({"beat_times_s": read_beat_times(beats)} if beats else {}))
        protocol = Protocol.preset(values.pop("sequence", sequence.value), size.value, **values)  # type: ignore[arg-type]
    except pydantic.ValidationError as error:
        raise StillheartError(f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None
    if parameters:
        for name, value in (subject.model_dump(mode="json") | protocol.model_dump(mode="json")).items():
            print(f"{name} = {value}\n    {known[name].description}")
        return
    simulation, outfile = Simulation(subject, protocol), outfile or Path("out.h5" if port else "scan.h5")
    frames = with_progress(encode(simulation.messages()), "simulating", simulation.size_bytes)
    noise_path = outfile.with_suffix(f".noise{outfile.suffix}")
    truth, is_live = truth_path(outfile), outfile == STANDARD_STREAM
    has_noise_file = simulation.has_noise_dependency and not (port or is_live)
    beside = [] if port else [truth, noise_path][: 1 + has_noise_file]
    with Destination(truth if port else outfile, simulation.identity, overwrite, beside) as destination:
        if not is_live:
            destination.check()
        if simulation.has_noise_dependency and port:
            noise = encode(simulation.noise_messages())
            # It gives no image, so nothing is written.
            stream_to_server(noise, ConfigName(_NOISE_CHAIN), {}, (address, port), outfile, overwrite=True)
        elif has_noise_file:
            draft_scan(destination, noise_path, simulation.noise_messages())
        if port:
            config = options.config_from(chain) or ConfigName(protocol.chain)
            stream_to_server(frames, config, {}, (address, port), outfile, realtime=realtime, overwrite=overwrite)
        else:
            draft_scan(destination, outfile, decode(frames))
        if not is_live:
            destination.write(truth, Truth(simulation).as_archive())
    if has_noise_file:
        show(f"the noise scan that it depends on is in {noise_path}; send that first, with -c {_NOISE_CHAIN}")
    if not port:
        length = f"{len(simulation.times_s)} readouts over {simulation.times_s[-1]:.0f} s"
        show(f"{length} in {outfile}; try -c {protocol.chain}")
