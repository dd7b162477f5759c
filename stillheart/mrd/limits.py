"""Bounds on what a client may send or a file may hold, above anything real and checked before memory is allocated."""

from stillheart.errors import StillheartError

MEBIBYTE = 1 << 20
CONFIG_BYTES = MEBIBYTE
TEXT_BYTES = MEBIBYTE
HEADER_BYTES = 16 * MEBIBYTE
READOUT_BYTES = 64 * MEBIBYTE
IMAGE_BYTES = 1024 * MEBIBYTE
SEQUENCE_BYTES = 512 * MEBIBYTE
READOUT_SAMPLES = 65535
COILS = 256
MATRIX_SIDE = 8192
MATRIX_VOXELS = 1 << 29
PHASES = 1000
TABLE_ROWS = 1 << 25
STORED_BYTES = 2048 * MEBIBYTE
WIDEST_MM = 2000
NESTING = 32
HEADER_NUMBER = 1 << 32
_DEFLATE_RATIO = 1032  # the most that gzip can shrink anything


def at_most(what: str, value: int, limit: int) -> int:
    """`value`, or an error that names it and its limit."""
    if value > limit:
        raise StillheartError(f"{what} is {value:,}; the limit is {limit:,}")
    return value


def as_claimed(what: str, claimed_bytes: int, file_bytes: int, is_compressed: bool) -> None:
    """Refuse a claim that a file of this size cannot hold."""
    if claimed_bytes > file_bytes * (_DEFLATE_RATIO if is_compressed else 1):
        raise StillheartError(
            f"{what} claims {claimed_bytes:,} bytes in a file of {file_bytes:,}: it is cut or damaged"
        )
