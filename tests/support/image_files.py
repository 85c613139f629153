"""Image files of kinds that Pillow does not write."""

import io
import struct
import zlib

import numpy as np
from PIL import Image, ImageCms, TiffImagePlugin, TiffTags


def encoded(image, form, **options):
    image.save(file := io.BytesIO(), form, **options)
    return file.getvalue()


def png_chunk(kind, content):
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))


def deep_png(samples, significant_bits=None):
    """16 bits a sample, from (height, width, 1 to 4 channels)."""
    height, width, channels = samples.shape
    header = struct.pack(">IIBBBBB", width, height, 16, {1: 0, 2: 4, 3: 2, 4: 6}[channels], 0, 0, 0)
    stated = png_chunk(b"sBIT", bytes([significant_bits] * channels)) if significant_bits else b""
    rows = zlib.compress(b"".join(b"\0" + row.astype(">u2").tobytes() for row in samples))
    return (
        b"\x89PNG\r\n\x1a\n" + png_chunk(b"IHDR", header) + stated + png_chunk(b"IDAT", rows) + png_chunk(b"IEND", b"")
    )


def with_chunks(png, *chunks, at_end=False):
    """The chunks go after the header, or after the pixels."""
    place = len(png) - 12 if at_end else 33
    return png[:place] + b"".join(chunks) + png[place:]


def icc_profile(space, tags):
    """`space` is such as b"GRAY". An RGB profile has sRGB's primaries."""
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    if space == b"RGB ":
        entries = struct.iter_unpack(">4sII", srgb[132 : 132 + 12 * int.from_bytes(srgb[128:132])])
        tags = {tag: srgb[start : start + size] for tag, start, size in entries if tag.endswith(b"XYZ")} | tags
    table, data, start = b"", b"", 132 + 12 * len(tags)
    for tag, content in tags.items():
        table += struct.pack(">4sII", tag, start + len(data), len(content))
        data += content
    return struct.pack(">I124sI", start + len(data), srgb[4:128].replace(b"RGB ", space), len(tags)) + table + data


def linear_profile(channels, **other_tags):
    names = [b"kTRC"] if channels == 1 else [b"rTRC", b"gTRC", b"bTRC"]
    tags = dict.fromkeys(names, b"curv" + bytes(8)) | {tag.encode(): value for tag, value in other_tags.items()}
    return icc_profile(b"GRAY" if channels == 1 else b"RGB ", tags)


def avif_with_code_points(image, primaries, transfer):
    content = encoded(image, "AVIF", quality=100, subsampling="4:4:4", speed=10)
    start = content.index(b"nclx") + 4
    return content[:start] + struct.pack(">HH", primaries, transfer) + content[start + 4 :]


def cropped_avif(image, width, height, across=0, down=0, **options):
    """With a clean aperture whose middle lies `across` and `down` from the picture's."""
    content = bytearray(encoded(image, "AVIF", quality=100, subsampling="4:4:4", speed=10, **options))
    # It takes the place of the colours' property, so that only lengths and offsets change.
    start = content.index(b"colrnclx") - 4
    box = struct.pack(">I4s4IiIiI", 40, b"clap", width, 1, height, 1, across, 1, down, 1)
    content[start : start + 19] = box
    content[content.index(b"ipma") + 18] |= 0x80  # It is essential.
    locations = content.index(b"iloc")
    offsets = [locations + 18 + 14 * item for item in range(content[locations + 11])]
    for place in (*(content.index(kind) - 4 for kind in (b"meta", b"iprp", b"ipco")), *offsets):
        struct.pack_into(">I", content, place, int.from_bytes(content[place : place + 4]) + len(box) - 19)
    return bytes(content)


def deep_tiff(samples, tags=None, *, order="<", deflate=False):
    height, width, channels = samples.shape
    prefix = b"II*\0\x08\0\0\0" if order == "<" else b"MM\0*\0\0\0\x08"
    data = samples.astype(f"{order}u2").tobytes()
    data = zlib.compress(data) if deflate else data
    directory = TiffImagePlugin.ImageFileDirectory_v2(prefix)
    usual = {256: width, 257: height, 258: (16,) * channels, 259: 8 if deflate else 1, 262: 1 if channels == 1 else 2}
    for tag, value in (usual | {273: 0, 277: channels, 278: height, 279: len(data)} | (tags or {})).items():
        if isinstance(value, bytes):
            directory.tagtype[tag] = TiffTags.UNDEFINED if tag == TiffImagePlugin.ICCPROFILE else TiffTags.BYTE
        directory[tag] = value
    return prefix + directory.tobytes(8) + data


def deep_pnm(samples, largest=0xFFFF):
    height, width, channels = samples.shape
    return b"P%d %d %d %d\n" % (5 if channels == 1 else 6, width, height, largest) + samples.astype(">u2").tobytes()


def dng(image, orientation=1, *, stops=0, other_tags=None):
    """What a camera with a Bayer filter and sRGB's primaries would record of a picture."""
    light = (np.asarray(image) / 255) ** 2.2 * 0xFFFF * 2.0**stops
    mosaic = light[:, :, 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    from_xyz = (3.2406, -1.5372, -0.4986, -0.9689, 1.8758, 0.0415, 0.0557, -0.204, 1.057)
    tags = {254: 0, 262: 32803, 271: "Test", 272: "Test", 274: orientation, 33421: (2, 2), 33422: bytes([0, 1, 1, 2])}
    tags |= {50706: bytes([1, 4, 0, 0]), 50721: from_xyz, 50728: (1.0, 1.0, 1.0)}
    return deep_tiff(mosaic[:, :, None], tags | (other_tags or {}))


def fits(values):
    """Signed 16-bit samples, from the bottom row up."""
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": values.shape[1], "NAXIS2": values.shape[0]}
    header = "".join(f"{name:<8}= {value:>20}".ljust(80) for name, value in cards.items()) + "END"
    return header.ljust(2880).encode() + values[::-1].astype(">i2").tobytes()


def webp_that_claims(width, height):
    content = bytearray(encoded(Image.new("RGB", (8, 8)), "WEBP", lossless=True))
    content[21:25] = struct.pack("<I", width - 1 | height - 1 << 14)
    return bytes(content)
