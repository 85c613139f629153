"""A dataset as Parquet shards and a card, which `datasets.load_dataset` opens without this package."""

import posixpath
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from datasets import Dataset, DatasetDict
from huggingface_hub import DatasetCard, DatasetCardData

from ..files import StrPath, new_folder, write_json
from ..markdown import grid
from .license_metadata import license_metadata
from .load import iter_image_sources
from .provenance import FORMAT_VERSION, describe_origin, origin_of
from .published.catalog import CATALOG
from .to_dataset import FEATURES

SHARD_BYTES = 400_000_000
# Readers hold one row group in memory, and the Hub's viewer asks for small ones.
_ROWS_IN_GROUP = 32
_OWN_TERMS = "not stated; they are those of whoever owns the images and the ratings"
_COLUMNS = """\
| Column | Meaning |
|---|---|
| `image` | the image file, byte for byte |
| `name` | its path in the source |
| `score` | the rating, from 1 (bad) to 5 (excellent) |
| `raw_score` | the rating on the source's own scale |
| `std` | the standard deviation of the ratings, on the scale of `score` |
| `reference` | the original or prompt that it was made from |
| `distortion` | the type of distortion |
| `scenes` | what it shows |

What is unknown is empty."""


def export_dataset(dataset_dict: DatasetDict, output: StrPath, shard_bytes: int = SHARD_BYTES) -> dict[str, Any]:
    """Write what `load_dataset` gave into a new folder; give what its export.json says."""
    parts = {str(part): dataset for part, dataset in dataset_dict.items() if len(dataset)}
    origin = origin_of(next(iter(parts.values())))
    name = origin.get("dataset", "dataset")
    facts = CATALOG.get(name)
    summary = {
        "format_version": FORMAT_VERSION,
        "dataset": name,
        "title": facts.title if facts else name,
        "terms": facts.terms if facts else _OWN_TERMS,
        "source": facts.source if facts else None,
        "sizes": {part: len(dataset) for part, dataset in parts.items()},
    }
    prefix = _shared_folder([name for dataset in parts.values() for name in dataset["name"][:]])
    with new_folder(output) as folder:
        (folder / "data").mkdir()
        for part, dataset in parts.items():
            _write_shards(_row_groups(dataset, prefix, shard_bytes), folder / "data", part)
        (folder / "README.md").write_text(str(_card(summary, origin)), encoding="utf-8")
        write_json(folder / "export.json", summary)
    return summary


def _shared_folder(names: list[str]) -> str:
    """Return the common folder of the absolute names. It is removed, since it reveals the user's own paths."""
    folders = {posixpath.dirname(name).rstrip("/") + "/" for name in names if PureWindowsPath(name).root}
    shared = posixpath.commonprefix(list(folders))
    return shared[: shared.rfind("/") + 1]


def _row_groups(dataset: Dataset, prefix: str, shard_bytes: int) -> Iterator[tuple[int, pa.Table]]:
    """The rows with their images' bytes, a few at a time, each with the number of its shard."""
    sources, written = iter_image_sources(dataset), 0
    for columns in dataset.remove_columns("image").with_format(None).iter(batch_size=_ROWS_IN_GROUP):
        names = [name.removeprefix(prefix) for name in columns["name"]]
        images = [
            {
                "bytes": Path(source).read_bytes() if isinstance(source, str) else source,
                "path": PurePosixPath(name).name,
            }
            for name, source in zip(names, islice(sources, len(names)), strict=True)
        ]
        table = pa.table({**columns, "image": images, "name": names}, schema=FEATURES.arrow_schema)
        yield written // shard_bytes, table
        written += table.nbytes


def _write_shards(groups: Iterator[tuple[int, pa.Table]], folder: Path, part: str) -> None:
    shards = []
    for number, members in groupby(groups, key=lambda group: group[0]):
        shards.append(folder / f"{part}-{number}")
        with pq.ParquetWriter(shards[-1], FEATURES.arrow_schema) as writer:
            for _, table in members:
                writer.write_table(table)
    for number, shard in enumerate(shards):
        shard.rename(folder / f"{part}-{number:05}-of-{len(shards):05}.parquet")


def _card(summary: dict[str, Any], origin: dict[str, Any]) -> DatasetCard:
    sizes, facts = summary["sizes"], CATALOG.get(summary["dataset"])
    metadata = DatasetCardData(
        pretty_name=summary["title"],
        **license_metadata(summary["dataset"]),
        tags=["image-quality-assessment", "hf-ciqa"],
        configs=[{"config_name": "default", "data_files": [{"split": p, "path": f"data/{p}-*"} for p in sizes]}],
        # The description comes back with the data, so that overlap with a model's training is still noticed.
        dataset_info={"description": describe_origin(origin)},
    )
    listed = origin.get("listed", sizes)
    rows = [(part, f"{sizes.get(part, 0):,}", f"{count:,}") for part, count in listed.items()]
    sections = [
        f"# {summary['title']}",
        f"{sum(sizes.values()):,} images with quality ratings, from `hf-ciqa datasets export`"
        + (f" with `{origin['flags']}`." if origin.get("flags") else "."),
        grid(["Split", "Images here", "Images listed"], rows),
        *(f"Note: {note}." for note in origin.get("notes", [])),
        f"## Columns\n\n{_COLUMNS}",
        f"## Terms\n\nTerms of use: {summary['terms']}.",
    ]
    if facts:
        sections.append(f"The images and ratings ({facts.scale}) are by {facts.credit}, from <{facts.source}>.")
        sections.append(f"## Citation\n\n{facts.citation}.")
    return DatasetCard(f"---\n{metadata.to_yaml()}\n---\n\n" + "\n\n".join(sections) + "\n")
