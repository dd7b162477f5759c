"""Images in the arrays that Gadgetron's reconstructions hand on."""

from collections.abc import Iterator

import numpy as np

from stillheart.external.buffers import Layout
from stillheart.external.wire import ABSENT, IMAGE_ARRAY, array_bytes, counts
from stillheart.mrd.messages import IMAGE_HEAD, Image
from stillheart.mrd.text import meta_xml

_COMPLEX_FLOAT = 7


def image_array_frames(images: list[Image], layout: Layout) -> Iterator[bytes]:
    """Data are (slice, s, n, channel, z, y, x), complex. Images that do not fill such an array go one by one."""
    groups: dict[tuple[object, ...], list[Image]] = {}
    for image in images:
        counters = (_counter(image, name) for name in ("image_series_index", *layout.apart))
        groups.setdefault((*counters, image.pixels.shape), []).append(image)
    for members in groups.values():
        places = [tuple(_counter(image, name) for name in layout.axes) for image in members]
        shape = tuple(len(set(values)) for values in zip(*places, strict=True))
        if np.prod(shape) == len(set(places)) == len(members):
            yield _frame([members[n] for n in sorted(range(len(members)), key=places.__getitem__)], shape)
        else:
            yield from (_frame([image], (1, 1, 1)) for image in members)


def _counter(image: Image, name: str | None) -> int:
    return int(image.head[name]) if name in (IMAGE_HEAD.names or ()) else 0


def _frame(images: list[Image], shape: tuple[int, ...]) -> bytes:
    data, heads = np.array([image.pixels for image in images], np.complex64), np.stack([i.head for i in images])
    heads["data_type"], heads["channels"], heads["matrix_size"] = _COMPLEX_FLOAT, data.shape[1], data.shape[:1:-1]
    texts = [counts(len(text)) + text for text in (meta_xml(image.meta) for image in images)]
    arrays = array_bytes(data.reshape(*shape, *data.shape[1:])), array_bytes(heads.reshape(shape))
    return b"".join([IMAGE_ARRAY.to_bytes(2, "little"), *arrays, counts(len(texts)), *texts, ABSENT, ABSENT])
