"""Files of scores with made-up rows, for what needs no model."""

from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from hf_ciqa.scoring.jobs.formats import Format, header, record


def row(path, score, model="m@1", format_version=1, **fields):
    error = "not an image" if score is None else None
    return {"path": path, "score": score, **fields, "error": error, "model": model, "format_version": format_version}


def write_scores(path, rows):
    """In the format that the extension names."""
    path = Path(path)
    if path.suffix == ".parquet":
        escaped = [each | {"path": each["path"].encode("utf-8", "backslashreplace").decode()} for each in rows]
        parquet.write_table(pa.Table.from_pylist(escaped), path)
    else:
        form, columns = Format(path.suffix[1:]), list(rows[0])
        path.write_bytes((header(form, columns) + "".join(record(form, columns, each) for each in rows)).encode())
    return path
