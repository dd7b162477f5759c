"""`stillheart info`."""

from stillheart.cli import options
from stillheart.cli.terminal import with_progress


def info(
    scan: options.Scan,
    group: options.Group = None,
    sequence: options.Sequence = None,
) -> None:
    """Say what a scan is, where its header is corrected and why, and which chains suit it."""
    from stillheart.engine.survey import survey
    from stillheart.mrd.decode import decode
    from stillheart.mrd.files import read_frames
    from stillheart.mrd.header import Header
    from stillheart.mrd.messages import HeaderText, Message
    from stillheart.mrd.text import printable
    from stillheart.sharing.header import identifiers_in

    frames = with_progress(read_frames(scan, group), "reading", scan.stat().st_size if scan.is_file() else None)
    identifiers: list[str] = []

    def noted(message: Message) -> Message:
        identifiers.extend(identifiers_in(Header(message.xml).xml) if isinstance(message, HeaderText) else ())
        return message

    found = survey(map(noted, decode(frames)), sequence)
    found.facts["identifiers"] = (
        f"{', '.join(identifiers)}; `stillheart anonymise` takes them out" if identifiers else "none"
    )
    chains = ", ".join(found.chains) or "none"
    for name, text in {"scan": found.kind, **found.facts, "chains, best first": chains}.items():
        print(f"{name + ':':20}{printable(text)}")
    for correction in found.corrections:
        print(f"{'warning:' if correction.is_warning else 'corrected:':20}{printable(str(correction))}")
