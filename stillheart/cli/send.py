"""`stillheart send`."""

import itertools
import json
import ssl
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stillheart.cli import options
from stillheart.cli.terminal import show, with_progress
from stillheart.errors import StillheartError

if TYPE_CHECKING:
    from stillheart.engine.opening import Config
    from stillheart.mrd.framing import Frame


def send(
    filename: Annotated[
        Path | None, typer.Option("-f", "--filename", help="An ISMRMRD or .dat file, or - for standard input.")
    ] = None,
    outfile: options.Output = Path("out.h5"),
    config: Annotated[str, typer.Option("-c", "--config", help="The name of a chain on the server.")] = "default",
    config_local: Annotated[Path | None, typer.Option("-C", "--config-local", help="A chain file to send.")] = None,
    address: options.Address = "127.0.0.1",
    port: Annotated[int, typer.Option("-p", "--port", min=1, max=65535, help="The server's port.")] = 9002,
    in_group: options.Group = None,
    out_group: Annotated[
        str | None,
        typer.Option("-G", "--out-group", help="The HDF5 group for the images; by default the date and time."),
    ] = None,
    query: Annotated[str | None, typer.Option("-Q", "--info", help="Ask, for example, gadgetron::version.")] = None,
    sets: options.Sets = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Send at the pace of the time stamps.")] = False,
    tls_ca: Annotated[Path | None, typer.Option(help="Speak TLS, trusting this authority.")] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="This client's certificate.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its key, if in a file of its own.")] = None,
    overwrite: options.Overwrite = False,
    sequence: options.Sequence = None,
    seconds: options.Seconds = None,
) -> None:
    """Send a scan to a server and save the images, with the flags of gadgetron_ismrmrd_client."""
    from stillheart.mrd import messages as mrd
    from stillheart.mrd.client import exchange
    from stillheart.mrd.encode import encode_one
    from stillheart.mrd.files import read_frames
    from stillheart.mrd.text import decode_text

    tls = ssl.create_default_context(cafile=tls_ca) if tls_ca or tls_cert else None
    if tls and tls_cert:
        tls.load_cert_chain(tls_cert, tls_key)
    if query is not None:
        for message in exchange(address, port, [encode_one(mrd.Query(0, query))], tls):
            if isinstance(message, mrd.Text) and message.text.startswith("ERROR"):
                raise StillheartError(message.text.removeprefix("ERROR "))
            print(getattr(message, "text", ""))
        return
    if filename is None:
        raise StillheartError("name a scan with -f, or ask something with -Q")
    if not config_local and Path(config).suffix and Path(config).is_file():
        show(f"WARNING -c {config} asks for the server's own chain of that name; to send this file, use -C {config}")
    chain = mrd.ConfigText(decode_text(config_local.read_bytes())) if config_local else mrd.ConfigName(config)
    frames: Iterable[Frame] = with_progress(
        read_frames(filename, in_group), "sending", filename.stat().st_size if filename.is_file() else None
    )
    frames = _as_played(frames, sequence, seconds, options.assignments(sets)) if sequence or seconds else frames
    group = out_group or time.strftime("%Y-%m-%d %H:%M:%S")
    stream_to_server(
        frames, chain, options.assignments(sets), (address, port), outfile, group, realtime, tls, overwrite
    )


def _as_played(
    frames: "Iterable[Frame]", sequence: Path | None, seconds: str | None, parameters: dict[str, object]
) -> "Iterator[Frame]":
    """The sequence is written into the scan here, so the server needs no copy of it. Then the scan is cut."""
    from stillheart.acquisition.part_of_a_scan import within
    from stillheart.acquisition.pulseq.finding import with_sequence
    from stillheart.chain.settings import Settings
    from stillheart.engine.opening import Opening, chain_for, read_opening
    from stillheart.mrd.decode import decode
    from stillheart.mrd.encode import encode
    from stillheart.mrd.messages import HeaderText

    settings, (opening, messages) = Settings(), read_opening(decode(frames))
    if opening.header is None:
        raise StillheartError("the file has no header")
    own = {name: value for name, value in parameters.items() if name.lower().startswith("trajectory.")}
    choices = chain_for(Opening(), settings, own, lambda *_, **evidence: None).choices
    header = opening.header
    if sequence:
        header, messages = with_sequence(sequence, header, messages, choices, settings.state_dir)
    if part := options.seconds_from(seconds):
        messages = within(part, header, messages)
    return encode(itertools.chain([HeaderText(header.xml)], messages))


def stream_to_server(
    frames: "Iterable[Frame]", chain: "Config", parameters: dict[str, object], server: tuple[str, int],
    outfile: Path, group: str = "dataset", realtime: bool = False, tls: ssl.SSLContext | None = None,
    overwrite: bool = False,
) -> None:  # fmt: skip
    """Exits with status 1 if the server reports an error; images that came before it are saved."""
    from stillheart.export.outputs import open_output
    from stillheart.mrd import messages as mrd
    from stillheart.mrd.client import at_scanner_pace, exchange
    from stillheart.mrd.decode import decode_one
    from stillheart.mrd.encode import encode_one
    from stillheart.mrd.files import STANDARD_STREAM
    from stillheart.mrd.framing import frame_id
    from stillheart.mrd.identity import identified

    source, frames = ("", frames) if outfile == STANDARD_STREAM else identified(frames)
    failed, images, sent_at = False, 0, time.monotonic()
    with open_output(outfile, source, group, overwrite) as save:

        def session() -> "Iterator[Frame]":
            nonlocal sent_at
            yield encode_one(chain)
            for frame in at_scanner_pace(frames) if realtime else frames:
                if frame_id(frame) not in (mrd.Id.CONFIG_NAME, mrd.Id.CONFIG_TEXT, mrd.Id.TEXT):
                    yield frame  # a recorded session's own choice of chain is left out
                if frame_id(frame) == mrd.Id.HEADER and isinstance(header := decode_one(frame), mrd.HeaderText):
                    save(header)
                    if parameters:
                        yield encode_one(mrd.Text(json.dumps({"parameters": parameters})))
            sent_at = time.monotonic()

        for message in exchange(*server, session(), tls):
            if isinstance(message, mrd.Text):
                failed |= message.text.startswith("ERROR")
                show(message.text)
            elif isinstance(message, mrd.Image | mrd.DicomFile):
                images += 1
                save(message)
    if images:
        show(f"{images} image(s) in {outfile}; the last came {time.monotonic() - sent_at:.1f} s after the last readout")
    if failed:
        raise typer.Exit(1)
