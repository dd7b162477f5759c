"""Logs as one JSON object a line, with nothing from a header in them.

Our own callers pass ids and counts. A library's message, a warning or an exception may quote a patient's name, so only
its kind and its place in the code are logged.
"""

import json
import logging
import sys
import threading
import traceback
import warnings
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)
_STANDARD_FIELDS = set(vars(logging.makeLogRecord({}))) | {"message", "asctime", "taskName"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower()}
        if record.name.partition(".")[0] == "stillheart":
            entry["event"] = record.getMessage()
            entry |= {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}
        else:
            entry |= {
                "event": "library message",
                "logger": record.name,
                "place": _place(record.pathname, record.lineno),
            }
        if record.exc_info and (error := record.exc_info[1]):
            entry["traceback"] = "".join(traceback.format_tb(error.__traceback__)) + type(error).__name__
        return json.dumps(entry, default=str)


def log_to_stderr() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    for logger in logging.root.manager.loggerDict.values():
        if isinstance(logger, logging.Logger):
            logger.handlers, logger.propagate = [], True
    logging.root.handlers = [handler]
    logging.getLogger("stillheart").setLevel(logging.INFO)
    warnings.showwarning = _log_warning
    threading.excepthook = sys.unraisablehook = _log_uncaught


def _log_warning(message: object, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
    log.warning("library warning", extra={"category": category.__name__, "place": _place(filename, lineno)})


def _log_uncaught(details: Any) -> None:
    log.error("uncaught exception", exc_info=details.exc_value)


def _place(path: str, line: int) -> str:
    return f"{'/'.join(Path(path).parts[-2:])}:{line}"
