"""The `stillheart` command. Each command imports what it needs when it runs, so that help appears at once."""

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer

from stillheart.cli import (
    anonymise,
    chains,
    demo,
    evaluate,
    info,
    measure,
    openrecon,
    recon,
    scans,
    send,
    sequence,
    serve,
    simulate,
)
from stillheart.errors import StillheartError
from stillheart.provenance import build
from stillheart.resources import reuse_freed_memory

app = typer.Typer(
    help="Inline reconstruction of free-breathing whole-heart MRI. Start with `stillheart demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (demo, serve, send, recon, measure, info, chains, sequence, simulate, evaluate, anonymise, openrecon):
    app.command()(getattr(module, module.__name__.rpartition(".")[2]))
app.add_typer(scans.app, name="scans")


@app.callback(invoke_without_command=True)
def _version(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    if version:
        print(build())
        raise typer.Exit


class _Ended(BaseException):
    """Carries a signal up through the blocks that remove their drafts."""


def _end(number: int, _: object) -> None:
    signal.signal(number, signal.SIG_DFL)
    raise _Ended(number)


def main() -> None:
    from stillheart.cli.terminal import show

    reuse_freed_memory()
    atexit.register(gc.freeze)  # the last collections, through every library, would take half a second
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _end)
    try:
        app(prog_name="stillheart")
    except _Ended as ended:
        signal.raise_signal(ended.args[0])
    except MemoryError:
        show("ERROR there is not enough memory for this input")
        sys.exit(1)
    except StillheartError as error:
        show(f"ERROR {error}")
        sys.exit(1)
    except OSError as error:
        show(f"ERROR {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
        sys.exit(1)
