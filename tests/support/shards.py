"""Shards of every kind, written by the libraries that people write them with."""

import io
import tarfile
import zipfile
from pathlib import Path

import datasets
import webdataset

from hf_ciqa.scoring.jobs.image_sources import PassedOver
from hf_ciqa.scoring.shards.members import loaded
from hf_ciqa.scoring.shards.reading import Search
from hf_ciqa.scoring.shards.sources import expand_argument, find_sources
from tests.support.image_files import encoded
from tests.support.models import photo

SUFFIXES = ("tar", "tar.gz", "zip", "parquet", "arrow")


def pictures(count, start=0):
    """PNG files of several sizes, by key."""
    numbers = range(start, start + count)
    return {f"{n:03}": encoded(photo(40 + 13 * (n % 5), 36 + 17 * (n % 3), n), "PNG") for n in numbers}


def as_dataset(contents):
    columns = {"id": list(contents), "photo": [{"bytes": each, "path": None} for each in contents.values()]}
    return datasets.Dataset.from_dict(columns).cast_column("photo", datasets.Image())


def write_shard(path, contents):
    """Each picture with a caption or an id beside it, and in tables two to a group."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if ".tar" in path:
        with webdataset.TarWriter(path, encoder=False) as archive:
            for key, content in contents.items():
                archive.write({"__key__": key, "png": content, "txt": b"a caption"})
    elif path.endswith(".zip"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for key, content in contents.items():
                archive.writestr(f"{key}.png", content)
    elif path.endswith(".parquet"):
        as_dataset(contents).to_parquet(path, batch_size=2)
    else:
        table = as_dataset(contents).data.table
        with datasets.arrow_writer.ArrowWriter(path=path, schema=table.schema, writer_batch_size=2) as writer:
            writer.write_table(table)
            writer.finalize()
    return path


def write_tar(path, files):
    with tarfile.open(path, "w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return path


def found(*arguments, column=None, passed_over=None):
    """The members that `score` would be given, each with its content or its error."""
    paths = [path for argument in arguments for path in expand_argument(argument)]
    return list(map(loaded, find_sources(paths, Search(column, passed_over or PassedOver()))))


def contents(*arguments, **options):
    return [member.error or member.content for member in found(*arguments, **options)]
