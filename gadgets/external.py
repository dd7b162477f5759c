"""A site's Gadgetron Python gadget as a step."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from importlib.util import find_spec
from typing import Literal, TypeVar

from pydantic import Field, model_validator

from stillheart.acquisition.readouts import straightened
from stillheart.chain import Context, Gadget, Image, Items, Pause, Readouts, StillheartError, Waveform
from stillheart.external.buckets import Accumulator, Bucket
from stillheart.external.buffers import Layout, buffer_frames, resampled
from stillheart.external.image_arrays import image_array_frames
from stillheart.external.peer import Peer, listening_peer, started_peer
from stillheart.mrd import messages as mrd
from stillheart.mrd.encode import encode_one

Message = TypeVar("Message")
Dimension = Literal["average", "contrast", "phase", "repetition", "set", "segment", "slice"]
Counter = Literal[
    Dimension, "kspace_encode_step_1", "kspace_encode_step_2",
    "user_0", "user_1", "user_2", "user_3", "user_4", "user_5", "user_6", "user_7",
]  # fmt: skip


class External(Gadget):
    """Run a `def recon(connection)` written for the gadgetron package, unchanged, in a process of its own."""

    consumes = produces = (Readouts, Waveform, Image)

    module: str = ""
    """One that the operator has allowed with `--allow-module`."""
    target: str = Field("", pattern=r"^([A-Za-z][A-Za-z0-9_]*)?$")
    """The function, or the class with a `handle` method."""
    port: int | None = Field(None, ge=1, le=65535)
    """In place of those two: where a gadget listens. The operator allows it with `--allow-port`."""
    configuration: str = "<configuration/>"
    """XML for `connection.config`."""
    timeout_s: float = Field(300, gt=0, le=86_400)
    """How long it may neither read nor answer."""
    readouts_as: Literal["acquisitions", "buckets", "buffers"] = "acquisitions"
    """As after Gadgetron's AcquisitionAccumulateTriggerGadget, or its BucketToBufferGadget too."""
    images_as: Literal["images", "arrays"] = "images"
    """Arrays are what Gadgetron's reconstructions hand on."""
    trigger: Counter | None = None
    """A bucket is complete when this counter changes; by default at the close."""
    sort_by: Counter | None = None
    """Each value gets a bucket of its own."""
    n_dimension: Dimension | None = None
    """The counter along N of a buffer or an image array."""
    s_dimension: Dimension | None = None
    """That along S."""
    split_slices: bool = False
    """Give each slice a buffer or an image array of its own."""
    ignore_segment: bool = False
    """Put all segments into one buffer."""
    remove_oversampling: bool = False
    """From the Cartesian readouts of buckets and buffers."""

    @model_validator(mode="after")
    def _is_named(self) -> "External":
        if bool(self.port) == bool(self.module and self.target):
            raise ValueError("give either module and target, or port")
        return self

    def process(self, items: Items, context: Context) -> Items:
        layout = Layout(self.n_dimension, self.s_dimension, self.split_slices, self.ignore_segment)
        accumulator, images = Accumulator(self.trigger, self.sort_by), list[Image]()

        def send(buckets: Iterable[Bucket] = (), frames: Iterable[bytes] = ()) -> None:
            for bucket in buckets:
                are_buffers = self.readouts_as == "buffers"
                send(frames=buffer_frames(bucket, context.header, layout) if are_buffers else [bucket.frame()])
            for frame in frames:
                peer.send(frame)

        with self._peer(context) as peer:
            peer.send(encode_one(mrd.ConfigText(self.configuration)) + encode_one(mrd.HeaderText(context.header.xml)))
            for item in items:
                if isinstance(item, Readouts) and self.readouts_as != "acquisitions":
                    send(accumulator.add(self._prepared(item, context)) if not item.is_noise else ())
                elif isinstance(item, Image) and self.images_as == "arrays":
                    images.append(item)
                elif isinstance(item, Readouts | Image) or (isinstance(item, Waveform) and self._is_plain):
                    peer.send(encode_one(_in_other_sign(item, context)))
                else:
                    if isinstance(item, Pause) and not {"slice", "repetition"} & set(layout.axes):
                        send(frames=image_array_frames(images, layout))
                        images.clear()
                    yield item
                yield from self._taken(peer.replies(), context)
            send(accumulator.rest(), image_array_frames(images, layout))
            peer.send(encode_one(mrd.Close()))
            yield from self._taken(peer.replies(to_the_end=True), context)

    @property
    def _is_plain(self) -> bool:
        return (self.readouts_as, self.images_as) == ("acquisitions", "images")

    def _peer(self, context: Context) -> AbstractContextManager[Peer]:
        if self.port:
            if (host := context.settings.allowed_ports.get(self.port)) is None:
                raise StillheartError(f"port {self.port} is not allowed; the operator can pass --allow-port")
            return listening_peer(host, self.port, self.timeout_s)
        if self.module not in context.settings.allowed_modules:
            raise StillheartError(
                f"the module {self.module[:60]!r} is not allowed; the operator can pass --allow-module"
            )
        if not find_spec("gadgetron"):
            raise StillheartError(
                'external gadgets need the gadgetron package: in the checkout, run pip install ".[gadgetron]"'
            )
        return started_peer(self.module, self.target, self.timeout_s)

    def _prepared(self, readouts: Readouts, context: Context) -> Readouts:
        space = context.header.encoding(int(readouts.heads["encoding_space_ref"][0]))
        if self.remove_oversampling or self.readouts_as == "buffers":
            voxels = (space.recon if self.remove_oversampling else space.encoded).matrix[0]
            readouts = resampled(straightened(readouts), space, voxels)
        return _in_other_sign(readouts, context)

    def _taken(self, replies: Iterator[mrd.Message], context: Context) -> Items:
        for reply in replies:
            if isinstance(reply, Readouts) and self.remove_oversampling:  # later steps go by the header
                space = context.header.encoding(int(reply.heads["encoding_space_ref"][0]))
                reply = resampled(reply, space, space.encoded.matrix[0])
            if isinstance(reply, mrd.Text):
                context.say(reply.text)
            elif isinstance(reply, Readouts | Waveform | Image):
                yield _in_other_sign(reply, context)


def _in_other_sign(item: Message, context: Context) -> Message:
    """A site's gadget gets the scanner's header, so it gets the scanner's sign too."""
    if isinstance(item, Readouts) and context.acquisition.is_conjugated:
        return replace(item, data=item.data.conj())
    return item
