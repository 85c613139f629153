"""A new shard for each old one, with the kept samples and all their fields. No image is decoded or encoded."""

import io
import tarfile
import zipfile
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
from pyarrow import parquet

from ...models.errors import InputError
from ...models.image_formats import has_image_suffix
from ..shards.archives import key_and_field, tar_entries
from ..shards.members import Member, cause_of, kind_of_shard, read_at_most
from ..shards.reading import open_shard
from ..shards.table_fields import key_column
from ..shards.zip_entries import name_in_zip, open_in_zip
from .choice import Choice, ScoredMember
from .copies import CHANGED
from .destination import Destination

Members = dict[str, ScoredMember]
_COMPRESSIONS = {".gz": "gz", ".tgz": "gz", ".bz2": "bz2", ".xz": "xz"}
_MAX_BUFFERED_BYTES, _BUFFER_BYTES, _ROWS_IN_A_BATCH = 2**26, 2**22, 16


def write_shards(choice: Choice, destination: Destination) -> int:
    """Returns the number of images that are written only because they share a sample with a kept one."""
    carried_along = 0
    for shard, members in choice.shards():
        kind, target = kind_of_shard(shard), destination.place_of(shard)
        target = target.with_suffix(".parquet") if kind == "arrow" else target
        with destination.attempt(shard):
            problems: list[str] = []
            with destination.new_file(target) as draft, open_shard(shard).file as file:
                if kind == "tar":
                    written = _filter_tar(file, draft, _COMPRESSIONS.get(target.suffix.lower(), ""), members, problems)
                elif kind == "zip":
                    written = _filter_zip(file, draft, members)
                else:
                    written = _filter_table(file, draft, members, is_parquet=kind == "parquet")
                if not written & members.keys():
                    raise InputError(problems[0] if problems else CHANGED)
            destination.written += 1
            carried_along += sum(not member.is_kept and name in written for name, member in members.items())
            if missing := sum(member.is_kept and name not in written for name, member in members.items()):
                problems.append(f"{missing:,} of its kept images left out" + ("" if problems else f": it {CHANGED}"))
            if problems:
                destination.fail(shard, "; ".join(problems[:1] + problems[1:][-1:]))
    return carried_along


def _filter_tar(file: IO[bytes], draft: Path, compression: str, members: Members, problems: list[str]) -> set[str]:
    written = set()
    mode: Any = f"w:{compression}"
    # Through a file object, or gzip would store the draft's name.
    with draft.open("xb") as output, tarfile.open("shard.tar", mode, output, encoding="utf-8") as archive:
        for entry, content in _kept_in_tar(file, members, problems):
            header = tarfile.TarInfo(entry.name)
            header.size, header.mtime, header.mode = len(content), int(entry.mtime), entry.mode
            archive.addfile(header, io.BytesIO(content))
            archive.members.clear()  # type: ignore[attr-defined]  # It would keep every header.
            written.add(entry.name)
    return written


def _kept_in_tar(file: IO[bytes], members: Members, problems: list[str]) -> Iterator[tuple[tarfile.TarInfo, bytes]]:
    """Yield a sample's files only once the next sample begins, so that a truncated one is dropped entirely."""
    keys = {key_and_field(name)[0] for name, member in members.items() if member.is_kept}
    sample: list[tuple[tarfile.TarInfo, bytes]] = []
    key, size = None, 0
    try:
        for found in tar_entries(file, ""):
            if isinstance(found, Member):
                problems.append(str(found.error))
                keys.discard(key or "")
                sample.clear()
                continue
            entry, opener = found
            last, key = key, key_and_field(entry.name)[0]
            if key != last or size > _MAX_BUFFERED_BYTES:
                yield from sample
                sample, size = [], 0
            if key in keys and not entry.isfile():
                problems.append(f"{entry.name} is a link or a device, and is left out")
            elif key in keys:
                sample.append((entry, read_at_most(opener())))
                size += entry.size
    except Exception as error:  # Readers raise many types of error on damaged files.
        problems.append(cause_of(error))
    else:
        yield from sample


def _filter_zip(file: IO[bytes], draft: Path, members: Members) -> set[str]:
    """Write the kept images, and the other files that share their keys, such as captions."""
    kept = {name for name, member in members.items() if member.is_kept}
    keys, written = {key_and_field(name)[0] for name in kept}, set()
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(draft, "x") as archive:
        for entry in source.infolist():
            name = name_in_zip(entry)
            is_image = name in members or has_image_suffix(name)
            if name in kept if is_image else not entry.is_dir() and key_and_field(name)[0] in keys:
                method = zipfile.ZIP_STORED if entry.compress_type == zipfile.ZIP_STORED else zipfile.ZIP_DEFLATED
                with open_in_zip(source, entry) as content:
                    archive.writestr(zipfile.ZipInfo(name, entry.date_time), read_at_most(content), method)
                written.add(name)
    return written


def _filter_table(file: IO[bytes], draft: Path, members: Members, *, is_parquet: bool) -> set[str]:
    """Write the kept rows with the schema's metadata, which `datasets` needs for images and class labels."""
    keys = {_row_of(name): member.key for name, member in members.items() if member.is_kept}
    schema, batches = _parquet_batches(file, set(keys)) if is_parquet else _arrow_batches(file)
    key_name = key_column(schema)
    group: list[pa.RecordBatch] = []
    found, size = set(), 0
    with parquet.ParquetWriter(draft, schema) as writer:
        for start, batch in batches:
            if not (rows := [row for row in range(start, start + len(batch)) if row in keys]):
                continue
            group.append(kept := batch.take([row - start for row in rows]))
            # Rows are identified by number, so check the key in case rows were added or removed since scoring.
            for row, key in zip(rows, kept[key_name].to_pylist(), strict=True) if key_name else ():
                if keys[row] not in (None, "" if key is None else str(key)):
                    raise InputError(CHANGED)
            found.update(rows)
            if (size := size + kept.nbytes) > _MAX_BUFFERED_BYTES:
                writer.write_table(pa.Table.from_batches(group, schema))
                group, size = [], 0
        if group:
            writer.write_table(pa.Table.from_batches(group, schema))
    return {name for name in members if _row_of(name) in found}


def _row_of(name: str) -> int:
    return int(name.partition("/")[0])


def _parquet_batches(file: IO[bytes], rows: set[int]) -> tuple[pa.Schema, Iterator[tuple[int, pa.RecordBatch]]]:
    """Each batch with the number of its first row. A row group that has none of `rows` is not read."""
    table = parquet.ParquetFile(file, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True)
    sizes = [table.metadata.row_group(group).num_rows for group in range(table.num_row_groups)]

    def batches() -> Iterator[tuple[int, pa.RecordBatch]]:
        for group, (size, start) in enumerate(zip(sizes, accumulate(sizes, initial=0), strict=False)):
            if not rows.isdisjoint(range(start, start + size)):
                yield from _numbered(table.iter_batches(_ROWS_IN_A_BATCH, [group], use_threads=False), start)

    return table.schema_arrow, batches()


def _arrow_batches(file: IO[bytes]) -> tuple[pa.Schema, Iterator[tuple[int, pa.RecordBatch]]]:
    has_footer = file.read(6) == b"ARROW1"
    file.seek(0)
    table = pa.ipc.open_file(file) if has_footer else pa.ipc.open_stream(file)
    return table.schema, _numbered(map(table.get_batch, range(table.num_record_batches)) if has_footer else table, 0)


def _numbered(batches: Any, start: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    for batch in batches:
        batch.validate(full=True)  # Arrow trusts a file's offsets, and damaged ones would crash it.
        yield start, batch
        start += len(batch)
