"""Sending images as DICOM files."""

from stillheart.chain import Context, Gadget, Image, Items
from stillheart.mrd.messages import DicomFile


class DicomOutput(Gadget):
    """Turn each image into DICOM slices, with the patient and study of the header."""

    consumes = (Image,)
    produces = (DicomFile,)

    keep_images: bool = False
    """Send the MRD images too."""

    def process(self, items: Items, context: Context) -> Items:
        from stillheart.export.dicom import DicomConverter

        converter = DicomConverter(context.header)
        planes: list[Image] = []
        for item in items:
            if self.keep_images or not isinstance(item, Image):
                yield item
            if isinstance(item, Image) and item.pixels.shape[1] == 1:
                planes.append(item)  # their brightest sets the scale of all
            elif isinstance(item, Image):
                yield from converter.convert([item])
        yield from converter.convert(planes)
