"""Tables that spreadsheets open."""

import csv
import io
from collections.abc import Mapping, Sequence


def as_csv(rows: Sequence[Mapping[str, object]], first_columns: Sequence[str] = ()) -> bytes:
    """With a column for every name in any row. Text that a spreadsheet would run as a formula gets an apostrophe."""
    writer = csv.DictWriter(
        text := io.StringIO(), dict.fromkeys([*first_columns, *(name for row in rows for name in row)])
    )
    writer.writeheader()
    writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
