"""Gadgetron's scales, types and series under its own configs' names."""

import numpy as np
from support import blobs, cartesian, difference, header, noise, plain_scan

from stillheart import reconstruct


def test_default_xml_keeps_the_energy_of_k_space_and_does_not_whiten():
    lines = cartesian(blobs())
    lines.heads["user_int"][:, 0], lines.heads["user_float"][:, 1] = np.arange(32), 2.5
    scan = [header(), noise(1e-4 * np.eye(2)), lines]
    (theirs,), (ours,) = (reconstruct(scan, name).images for name in ("default.xml", "default"))
    assert np.isclose(np.linalg.norm(theirs.pixels), np.linalg.norm(lines.data), 1e-3)
    assert (theirs.head["image_series_index"], theirs.head["user_int"][0], theirs.head["user_float"][1]) == (0, 16, 2.5)
    assert difference(ours.pixels, 100 * blobs()) < 0.1
    assert 0.3 < float(theirs.meta["WindowWidth"][0]) / theirs.pixels.max() < 1.5


def test_a_generic_config_sends_series_1_as_integers_with_a_noise_of_10():
    (lines := cartesian(blobs())).data[:] += noise(np.eye(2), 32, 64, seed=1).data
    (image,) = reconstruct([header(), noise(np.eye(2), 256), lines], "Generic_Cartesian_Grappa.xml").images
    assert (image.pixels.dtype, image.head["image_series_index"]) == (np.uint16, 1)
    fit = np.polyfit(blobs()[blobs() > 0.2], values := image.pixels[0][blobs() > 0.2], 1)
    assert 7 < np.std(values - np.polyval(fit, blobs()[blobs() > 0.2])) < 13


def test_the_parts_of_a_complex_image_get_extract_gadgets_series():
    property_ = "<property><name>extract_mask</name><value>15</value></property>"
    steps = f"<classname>SimpleReconGadget</classname></gadget><gadget><classname>ExtractGadget</classname>{property_}"
    images = reconstruct(plain_scan(), f"<configuration><gadget>{steps}</gadget></configuration>").images
    parts = {int(image.head["image_series_index"]): image.pixels for image in images}
    assert list(parts) == [0, 1000, 2000, 3000]
    assert difference(parts[0] * np.exp(1j * (parts[3000] - np.pi)), parts[1000] + 1j * parts[2000]) < 1e-4
