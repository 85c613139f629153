"""Tiny stand-ins of the published sets in their real layouts. Every rating here is computed from the damage done."""

import csv
import struct
from pathlib import Path

import numpy as np
import openpyxl
from PIL import Image, ImageFilter
from scipy.io import savemat

from hf_ciqa.data.published.catalog import CATALOG
from hf_ciqa.data.published.liqe_splits import LIQE_SETS, SPLIT_COUNT, split_file
from hf_ciqa.data.published.readers import CSIQ_TYPES, LIVE_FOLDERS, read_published
from hf_ciqa.data.rated_rows import PARTS
from hf_ciqa.data.splits import assign_parts

REFERENCES = 10
PHOTOS = 20
SIZES = {
    **dict.fromkeys(("bid", "clive", "koniq10k", "biq2021", "agiqa3k", "spaq"), PHOTOS),
    **{"live": 100, "csiq": 120, "kadid10k": 500, "tid2013": 40, "pipal": 40},
}


def write_image(path, quality, content=0, noisy=False):
    """A 64×56 picture of blocks, blurred or noisy as `quality` falls from 1 to 0."""
    generator = np.random.default_rng(content)
    image = Image.fromarray(generator.integers(40, 216, (14, 16, 3), dtype=np.uint8)).resize((64, 56), Image.NEAREST)
    if noisy:
        pixels = np.asarray(image) + generator.normal(0, 70 * (1 - quality), (56, 64, 3))
        image = Image.fromarray(pixels.clip(0, 255).astype(np.uint8))
    else:
        image = image.filter(ImageFilter.GaussianBlur(4 * (1 - quality)))
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    image.save(path, **({"quality": 95} if Path(path).suffix.lower() == ".jpg" else {}))


def write_csv(path, rows, delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


def write_xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    path.parent.mkdir(parents=True, exist_ok=True)
    book.save(path)


def write_xls(path, rows, merged=()):
    """A one-sheet Excel 97 workbook, which no maintained library writes. Cells are text, numbers or truth values.

    `merged` holds the first and last row and the first and last column of each merged cell, from 0.
    """

    def record(code, body=b""):
        return struct.pack("<HH", code, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if isinstance(value, bool):
            return record(0x205, place + bytes([value, 0]))
        if isinstance(value, str):
            return record(0x204, place + struct.pack("<HB", len(value), 1) + value.encode("utf-16-le"))
        return record(0x203, place + struct.pack("<d", value))

    def opening(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 1997, 0, 6))

    def book(sheet_offset):
        sheet = record(0x85, struct.pack("<IHBB", sheet_offset, 0, 5, 0) + b"Plan1")
        return opening(5) + record(0xE0, bytes(20)) + sheet + record(0xA)

    cells = b"".join(cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row))
    cells += b"".join(record(0xE5, struct.pack("<5H", 1, *span)) for span in merged)
    stream = book(len(book(0))) + opening(0x10) + cells + record(0xA)
    sectors = max(8, -(-len(stream) // 512))

    def entry(name, kind, child, start, size):
        label = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiI4x", label, len(label), kind, 1, -1, -1, child, start, size)

    # The container: a header, one sector each for the allocation table and the directory, then the stream.
    header = struct.pack("<8s16xHHHHH10xiiiiiiii", bytes.fromhex("d0cf11e0a1b11ae1"), 62, 3, 0xFFFE, 9, 6,
                         1, 1, 0, 4096, -2, 0, -2, 0)  # fmt: skip
    chain = struct.pack(f"<{sectors + 2}i", -3, -2, *range(3, sectors + 2), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, sectors * 512)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        (header + bytes(4)).ljust(512, b"\xff")
        + chain.ljust(512, b"\xff")
        + directory.ljust(512, b"\0")
        + stream.ljust(sectors * 512, b"\0")
    )


def _photos(folder, pattern):
    """Write PHOTOS images of different content; give the number, file name and quality of each."""
    for number in range(1, PHOTOS + 1):
        quality = (number * 7 % PHOTOS + 0.5) / PHOTOS
        write_image(folder / pattern.format(number), quality, content=number)
        yield number, pattern.format(number), quality


def _versions(kinds):
    """Reference, type, level and quality of two levels of each type, with no two qualities equal."""
    for reference in range(1, REFERENCES + 1):
        for kind in range(1, kinds + 1):
            for level in (1, 2):
                yield reference, kind, level, round(1.3 - level / 2 + reference / 100 + kind / 4000, 5)


def _live(folder):
    # The label arrays have the published length; all but a few entries are marked as copies of references.
    starts = np.cumsum([0] + [count for count, _ in LIVE_FOLDERS.values()])
    scores, copies = np.zeros(starts[-1]), np.ones(starts[-1], dtype=np.uint8)
    references = np.full(starts[-1], "scene1.bmp", dtype=object)
    for reference, kind, level, quality in _versions(5):
        number = 2 * (reference - 1) + level
        write_image(folder / list(LIVE_FOLDERS)[kind - 1] / f"img{number}.bmp", quality, reference, noisy=kind == 3)
        index = starts[kind - 1] + number - 1
        scores[index], copies[index], references[index] = 100 * (1 - quality), 0, f"scene{reference}.bmp"
    savemat(folder / "dmos.mat", {"dmos": 0.8 * scores, "orgs": copies})
    savemat(folder / "dmos_realigned.mat", {"dmos_new": scores, "dmos_std": scores * 0 + 3, "orgs": copies})
    savemat(folder / "refnames_all.mat", {"refnames_all": references})


def _csiq(folder):
    rows = [[None], [None], [None], [None] * 3 + ["image", "dst_idx", "dst_type", "dst_lev", "dmos_std", "dmos"]]
    for reference, kind, level, quality in _versions(6):
        name, word = 1600 if reference == 1 else f"scene{reference}", CSIQ_TYPES[kind][0]
        write_image(folder / f"dst_imgs/{word.lower()}/{name}.{word}.{level}.png", quality, reference, kind in (1, 4))
        rows.append([None] * 3 + [name, kind, word.lower(), level, 0.08, 1 - quality])
    write_xlsx(folder / "csiq.DMOS.xlsx", {"z_crit": [["image", "dst_idx"]], "all_by_image": rows})


def _bid(folder):
    rows = [["Image Number", "Average Subjective Grade", "Number of Grades", "Grade #1", "Grade #2", "Grade #3"]]
    for number, _, quality in _photos(folder / "ImageDatabase", "DatabaseImage{:04}.JPG"):
        rows.append([number, 5 * quality, 2, 4 * quality, 4 * quality + 1, ""])
    write_xls(folder / "DatabaseGrades.xls", rows)


def _clive(folder):
    rows = [(f"t{number}.bmp", 50.0) for number in range(1, 8)]
    rows += [(name, 100 * quality) for _, name, quality in _photos(folder / "Images", "{}.bmp")]
    names, scores = zip(*rows, strict=True)
    (folder / "Data").mkdir(exist_ok=True)
    columns = {"Images": np.array(names, dtype=object)[:, None], "MOS": scores, "StdDev": [18.0] * len(rows)}
    for label, values in columns.items():
        savemat(folder / f"Data/All{label}_release.mat", {f"All{label}_release": values})


def _koniq10k(folder):
    common = ["image_name", "c1", "c2", "c3", "c4", "c5", "c_total", "MOS", "SD"]
    scores, sets = [[*common, "MOS_zscore"]], [[*common, "set"]]
    for number, name, quality in _photos(folder / "1024x768", "1000{}.jpg"):
        best = round(200 * quality)
        part = "test" if number <= 4 else "validation" if number <= 6 else "training"
        scores.append([name, 200 - best, 0, 0, 0, best, 200, 1 + 4 * quality, 0.55, 100 * quality])
        sets.append([name, 1 - quality, 0, 0, 0, quality, 200, 100 * quality, 0.55, part])
    write_csv(folder / "koniq10k_scores_and_distributions.csv", scores)
    write_csv(folder / "koniq10k_distributions_sets.csv", sets)


def _kadid10k(folder):
    rows = [["dist_img", "ref_img", "dmos", "var"]]
    for reference, kind, level, quality in _versions(25):
        name = f"I{reference:02}_{kind:02}_{level:02}.png"
        write_image(folder / "images" / name, quality, reference, noisy=11 <= kind <= 15)
        rows.append([name, f"I{reference:02}.png", 1 + 4 * quality, 0.6])
    write_csv(folder / "dmos.csv", rows)


def _biq2021(folder):
    rows = [[name, quality] for _, name, quality in _photos(folder / "Images", "ss01 ({}).jpg")]
    write_csv(folder / "Train (Images and MOS).csv", [[*row, "", ""] for row in [["Image Name", "MOS"], *rows[4:]]])
    write_csv(folder / "Test (Images and MOS).csv", [["Image Name", "MOS"], *rows[:4]])


def _agiqa3k(folder):
    rows = [["name", "prompt", "adj1", "adj2", "style", "mos_quality", "std_quality", "mos_align", "std_align"]]
    for number, name, quality in _photos(folder / "images", "sd1.5_normal_{:03}.jpg"):
        style = "anime style" if number % 2 else ""
        prompt = f"blocks number {(number + 1) // 2}" + (f" , {style}" if style else "")
        rows.append([name, prompt, "", "", style, 5 * quality, 0.5, 5 - 5 * quality, 0.7])
    write_csv(folder / "data.csv", rows)


def _tid2013(folder):
    rows = []
    for reference, kind, level, quality in _versions(2):
        name = f"i{reference:02}_{(1, 8)[kind - 1]:02}_{level}.bmp"
        write_image(folder / "distorted_images" / (name.upper() if level == 1 else name), quality, reference, kind == 1)
        rows.append([9 * quality, name])
    write_csv(folder / "mos_with_names.txt", rows, delimiter=" ")
    write_csv(folder / "mos_std.txt", [[0.18]] * len(rows))


def _spaq(folder):
    rows = [[name, 100 * quality, 50] for _, name, quality in _photos(folder / "TestImage", "{:05}.jpg")]
    table = folder / "Annotations/MOS and Image attribute scores.xlsx"
    write_xlsx(table, {"Sheet1": [["Image name", "MOS", "Brightness"], *rows]})


def _pipal(folder):
    tables = {}
    for reference, kind, level, quality in _versions(2):
        name = f"A{reference:04}_{kind - 1:02}_{level - 1:02}.bmp"
        write_image(folder / f"Distortion_{reference % 4 + 1}" / name, quality, reference, noisy=kind == 1)
        tables.setdefault(f"A{reference:04}.txt", []).append([name, 1000 + 800 * quality])
    for name, rows in tables.items():
        write_csv(folder / "Train_Label" / name, rows)


def _liqe_splits(root, name):
    rows = read_published(name, root / CATALOG[name].folders[0]).rows
    groups = [row.reference or row.name for row in rows]
    scenes = [("animal", "invalid"), ("human", "indoor"), ("still_life", "invalid")]
    scenes_of = {group: scenes[number % 3] for number, group in enumerate(dict.fromkeys(groups))}
    lines = [
        [row.name, row.raw_score, row.distortion or "realistic blur", *scenes_of[group], "invalid"]
        for row, group in zip(rows, groups, strict=True)
    ]
    for index in range(1, SPLIT_COUNT + 1):
        parts = assign_parts(groups, "70/10/20", 100 + index)
        for part in PARTS:
            chosen = [line for line, side in zip(lines, parts, strict=True) if side == part]
            write_csv(root / "liqe-splits" / split_file(name, index, part), chosen, delimiter="\t")


WRITERS = dict(
    zip(
        CATALOG,
        (_live, _csiq, _bid, _clive, _koniq10k, _kadid10k, _biq2021, _agiqa3k, _tid2013, _spaq, _pipal),
        strict=True,
    )
)


def write_table(folder, rows, name="ratings.csv"):
    """A CSV of these rows, and an empty file for each image that its first column names."""
    for row in rows[1:]:
        (folder / row[0]).parent.mkdir(parents=True, exist_ok=True)
        (folder / row[0]).touch()
    write_csv(folder / name, rows)
    return folder / name


def column(dataset_dict, name):
    """A column of all parts, by the image's name."""
    return {
        key: value for part in dataset_dict.values() for key, value in zip(part["name"][:], part[name][:], strict=True)
    }


def write_miniatures(root, names=tuple(CATALOG)):
    """Write the named sets (by default all eleven) under `root`, with ten LIQE splits in `root/liqe-splits`."""
    root = Path(root)
    for name in names:
        WRITERS[name](root / CATALOG[name].folders[0])
        if name in LIQE_SETS:
            _liqe_splits(root, name)
    return root
