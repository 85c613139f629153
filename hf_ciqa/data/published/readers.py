"""One small reader for each published set. Each lists every rated image, and opens none."""

import csv
import math
import re
import statistics
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...models.errors import InputError
from ..distortion_names import KADID_TYPES, TID2013_TYPES
from ..file_finder import Finder, fold
from ..rated_rows import PART_SPELLINGS, Listing, Row, Scale
from ..splits import shuffled
from ..tables.cells import as_text
from ..tables.file_formats import read_sheets, reading
from .catalog import CATALOG, LIVE_REALIGNED_URL

LIVE_FOLDERS = {
    "jp2k": (227, "jpeg2000 compression"),
    "jpeg": (233, "jpeg compression"),
    "wn": (174, "white noise"),
    "gblur": (174, "gaussian blur"),
    "fastfading": (174, "fast fading"),
}
# By the sheet's `dst_idx`: the word in file names, and the distortion.
CSIQ_TYPES = {
    1: ("AWGN", "white noise"),
    2: ("JPEG", "jpeg compression"),
    3: ("jpeg2000", "jpeg2000 compression"),
    4: ("fnoise", "pink noise"),
    5: ("BLUR", "gaussian blur"),
    6: ("contrast", "contrast"),
}
CLIVE_PRACTICE_IMAGES = 7


def read_published(name: str, folder: Path) -> Listing:
    """The set's rows, each with its image's path if that is found."""
    files, facts = Finder(folder), CATALOG[name]
    with reading(folder, f"the labels of {facts.title}"):
        listing = READERS[name](files)
    if not listing.rows:
        raise InputError(f"{folder}: the labels of {facts.title} list no image")
    # LIVE repeats file names from folder to folder, and KonIQ from size to size, so neither may look elsewhere.
    elsewhere = [] if name in ("live", "koniq10k") else [*(f"{place}/" for place in facts.image_folders), ""]
    for row in listing.rows:
        if not math.isfinite(row.raw_score):
            raise InputError(f"{folder}: the score of {row.name} is {row.raw_score}")
        row.path = files.find(row.name)
        if row.path is None and elsewhere:
            others = [row.name.partition("/")[2], *(place + row.name.rpartition("/")[2] for place in elsewhere)]
            row.name, row.path = next(
                ((other, path) for other in others if (path := files.find(other))), (row.name, None)
            )
    if not any(row.found for row in listing.rows):
        listing.missing_advice = f"the expected layout is {facts.layout}, from {facts.source}"
    if len(listing.rows) != facts.size:
        listing.notes.append(f"these labels list {len(listing.rows):,} images, and {facts.title} has {facts.size:,}")
    return listing


def _matlab(path: Path, variable: str) -> list[Any]:
    from scipy.io import loadmat

    return list(loadmat(path, squeeze_me=True)[variable].tolist())


def _csv(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def _worksheet(path: Path, title: str | None, heading: str) -> list[dict[str, Any]]:
    """The rows below the one that holds `heading`, on the sheet with this title or else on the first."""
    sheets = read_sheets(path)
    rows = (cells for _, cells in next((sheet for sheet in sheets if sheet.title == title), sheets[0]).rows())
    header = next((cells for cells in rows if heading in map(as_text, cells)), None)
    if header is None:
        raise InputError(f"{path}: has no column {heading!r}")
    records = (dict(zip(map(as_text, header), cells, strict=False)) for cells in rows)
    return [record for record in records if as_text(record.get(heading))]


def read_live(files: Finder) -> Listing:
    labels = files.require("dmos_realigned.mat", "dmos.mat")
    if fold(labels.name) == "dmos.mat":
        scores = _matlab(labels, "dmos")
        stds: list[Any] = [None] * len(scores)
        scale = Scale(worst=100, best=0)
        notes = [f"these are the scores of dmos.mat; papers use {LIVE_REALIGNED_URL}, so put that file beside it"]
    else:
        scores, stds = _matlab(labels, "dmos_new"), _matlab(labels, "dmos_std")
        scale, notes = Scale(worst=112, best=-3), []
    references = _matlab(files.require("refnames_all.mat"), "refnames_all")
    images = [
        (f"{folder}/img{n}.bmp", kind) for folder, (count, kind) in LIVE_FOLDERS.items() for n in range(1, count + 1)
    ]
    columns = zip(images, scores, stds, references, _matlab(labels, "orgs"), strict=True)
    rows = [Row(name, score, std, reference, kind) for (name, kind), score, std, reference, copy in columns if not copy]
    return Listing(rows, scale, notes)


def _csiq_row(reference: str, type_index: int, level: int, dmos: float, std: float | None = None) -> Row:
    word, kind = CSIQ_TYPES[type_index]
    return Row(f"dst_imgs/{word.lower()}/{reference}.{word}.{level}.png", dmos, std, reference, kind)


def _csiq_list(path: Path) -> list[Row]:
    """Lines such as "1600.AWGN.1.png 0.061989", which repacked copies have in place of the workbook."""
    types, rows = {fold(word): index for index, (word, _) in CSIQ_TYPES.items()}, []
    for number, line in enumerate(path.read_text(encoding="utf-8-sig").splitlines(), 1):
        found = re.fullmatch(r"([\w-]+)\.(\w+)\.(\d)(?:\.png)?\s+(\d*\.?\d+)", line.strip(), re.IGNORECASE)
        if found and fold(found[2]) in types:
            rows.append(_csiq_row(found[1], types[fold(found[2])], int(found[3]), float(found[4])))
        elif line.strip():
            raise InputError(f"{path}, line {number}: is not an image and its DMOS, as in '1600.AWGN.1.png 0.062'")
    return rows


def read_csiq(files: Finder) -> Listing:
    labels = files.require(*CATALOG["csiq"].label_files)
    if fold(labels.suffix) == ".txt":
        return Listing(_csiq_list(labels), Scale(worst=1, best=0))
    rows = [
        _csiq_row(as_text(e["image"]), int(e["dst_idx"]), int(e["dst_lev"]), float(e["dmos"]), float(e["dmos_std"]))
        for e in _worksheet(labels, "all_by_image", "dst_lev")
    ]
    return Listing(rows, Scale(worst=1, best=0))


def read_bid(files: Finder) -> Listing:
    rows = []
    for line in _worksheet(files.require(*CATALOG["bid"].label_files), "Plan1", "Image Number"):
        grades = [float(cell) for heading, cell in line.items() if heading.startswith("Grade #") and as_text(cell)]
        name = f"ImageDatabase/DatabaseImage{int(line['Image Number']):04}.JPG"
        # The published average is not always the mean of the grades beside it, and papers use the average.
        rows.append(Row(name, float(line["Average Subjective Grade"]), statistics.stdev(grades)))
    return Listing(rows, Scale(0, 5))


def read_clive(files: Finder) -> Listing:
    variables = ("AllImages_release", "AllMOS_release", "AllStdDev_release")
    columns = [_matlab(files.require(f"Data/{name}.mat"), name)[CLIVE_PRACTICE_IMAGES:] for name in variables]
    return Listing([Row(f"Images/{name}", mos, std) for name, mos, std in zip(*columns, strict=True)], Scale(0, 100))


def read_koniq10k(files: Finder) -> Listing:
    facts = CATALOG["koniq10k"]
    folder = next((place for place in facts.image_folders if files.find(place)), facts.image_folders[0])
    official = files.first("koniq10k_distributions_sets.csv")
    parts = {line["image_name"]: PART_SPELLINGS[line["set"]] for line in _csv(official)} if official else {}
    rows = []
    for line in _csv(files.require(*facts.label_files)):
        # In the split's file `MOS` runs from 0 to 100 and ranks differently; its shares of votes give the usual one.
        mos = sum(k * float(line[f"c{k}"]) for k in range(1, 6)) if "set" in line else float(line["MOS"])
        part = parts[line["image_name"]] if parts else None
        rows.append(Row(f"{folder}/{line['image_name']}", round(mos, 9), float(line["SD"]), part=part))
    notes = ["these images are 512×384; LIQE and LwF-KG use 1024×768"] if folder.endswith("512x384") else []
    return Listing(rows, Scale(1, 5), notes)


def read_kadid10k(files: Finder) -> Listing:
    rows = []
    for line in _csv(files.require("dmos.csv")):
        name, kind = line["dist_img"], KADID_TYPES[int(line["dist_img"].split("_")[1]) - 1]
        # Despite their names, `dmos` rises with quality and `var` is a standard deviation.
        rows.append(Row(f"images/{name}", float(line["dmos"]), float(line["var"]), line["ref_img"], kind))
    return Listing(rows, Scale(1, 5))


def read_biq2021(files: Finder) -> Listing:
    train, test = (
        [
            Row(f"Images/{line['Image Name']}", float(line["MOS"]), part=part)
            for line in _csv(files.require(f"{part.title()} (Images and MOS).csv"))
        ]
        for part in ("train", "test")
    )
    held = set(shuffled((fold(row.name) for row in train), seed=1)[: max(2, len(train) // 20)])
    for row in train:
        if fold(row.name) in held:
            row.part = "validation"
    return Listing(train + test, Scale(0, 1))


def read_agiqa3k(files: Finder) -> Listing:
    rows = [
        Row(f"images/{line['name']}", float(line["mos_quality"]), float(line["std_quality"]), _subject(line["prompt"]))
        for line in _csv(files.require("data.csv"))
    ]
    return Listing(rows, Scale(0, 5))


def _subject(prompt: str) -> str:
    """A prompt without the adjectives and style that follow its first comma."""
    return " ".join(prompt.partition(",")[0].lower().split())


def read_tid2013(files: Finder) -> Listing:
    words = files.require("mos_with_names.txt").read_text(encoding="utf-8-sig").split()
    listed = files.first("mos_std.txt")
    stds = map(float, listed.read_text(encoding="utf-8-sig").split()) if listed else [None] * (len(words) // 2)
    rows = []
    for mos, name, std in zip(words[::2], words[1::2], stds, strict=True):
        reference, kind, _ = name.upper().split("_")
        rows.append(Row(f"distorted_images/{name}", float(mos), std, reference, TID2013_TYPES[int(kind) - 1]))
    return Listing(rows, Scale(0, 9))


def read_spaq(files: Finder) -> Listing:
    lines = _worksheet(files.require(*CATALOG["spaq"].label_files), None, "MOS")
    rows = [Row(f"TestImage/{as_text(next(iter(line.values())))}", float(line["MOS"])) for line in lines]
    return Listing(rows, Scale(0, 100))


def read_pipal(files: Finder) -> Listing:
    rows = []
    for table in sorted(files.require("Train_Label").iterdir()):
        if table.suffix.lower() == ".txt" and not table.name.startswith("."):
            lines = filter(str.strip, table.read_text(encoding="utf-8-sig").splitlines())
            for name, elo in csv.reader(lines):
                rows.append(Row(f"Distortion_1/{name.strip()}", float(elo), reference=name.split("_")[0].strip()))
    return Listing(rows, Scale(900, 1850))


READERS: dict[str, Callable[[Finder], Listing]] = {
    "live": read_live,
    "csiq": read_csiq,
    "bid": read_bid,
    "clive": read_clive,
    "koniq10k": read_koniq10k,
    "kadid10k": read_kadid10k,
    "biq2021": read_biq2021,
    "agiqa3k": read_agiqa3k,
    "tid2013": read_tid2013,
    "spaq": read_spaq,
    "pipal": read_pipal,
}
