"""Sending images as DICOM files."""

from stillheart.chain import Context, Gadget, Image, Items, Plan, StillheartError
from stillheart.mrd.messages import DicomFile


class DicomOutput(Gadget):
    """Turn each image into DICOM slices, with the patient and study of the header."""

    consumes = (Image,)
    produces = (DicomFile,)

    keep_images: bool = False
    """Send the MRD images too."""

    def plan(self, plan: Plan) -> None:
        plan.held_bytes += plan.volumes * plan.volume_bytes // 2

    def process(self, items: Items, context: Context) -> Items:
        from stillheart.export.dicom import DicomConverter

        converter = DicomConverter(context.header)
        planes, volumes = list[Image](), list[Image]()  # a series' UIDs and scale need all its images
        try:
            for item in items:
                if self.keep_images or not isinstance(item, Image):
                    yield item
                if not isinstance(item, Image):
                    continue
                if volumes and item.head["image_series_index"] != volumes[0].head["image_series_index"]:
                    yield from converter.convert(volumes)
                    volumes.clear()
                if item.role == "early" and item.pixels.shape[1] > 1 and "TriggerTime" not in item.meta:
                    yield from converter.convert([item])
                else:
                    (planes if item.pixels.shape[1] == 1 else volumes).append(item)
        except StillheartError:
            yield from converter.convert(volumes + planes)  # an earlier step has failed, but these are finished
            raise
        yield from converter.convert(volumes + planes)
