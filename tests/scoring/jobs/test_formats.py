import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hf_ciqa.scoring.jobs.formats import Format, parse, record, whole_records

ROW = {"path": "", "score": 3.5, "width": 4, "height": 3, "error": None, "model": "m@0", "format_version": 1}
names = st.text(
    st.characters(exclude_characters="\0\\", codec="utf-8") | st.sampled_from("\"',;\n\r=\udce9"), min_size=1
)


@given(st.lists(names, min_size=1, max_size=4), st.sampled_from([Format.csv, Format.jsonl]), st.data())
def test_a_file_cut_anywhere_gives_back_its_whole_rows(paths, form, data):
    rows = [ROW | {"path": path} for path in paths]
    records = [record(form, list(ROW), row).encode() for row in rows]
    whole = data.draw(st.integers(0, len(rows) - 1))
    torn = records[whole][: data.draw(st.integers(0, len(records[whole]) - 1))]
    file = io.BytesIO(b"".join(records[:whole]) + torn)
    assert [parse(form, list(ROW), each) for each in whole_records(form, file)] == rows[:whole]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@A1", "\t=1", "\r=1", "007", "1e5", "2024-01-02", "TRUE"])
def test_a_spreadsheet_sees_text(name):
    assert next(csv.reader([record(Format.csv, list(ROW), ROW | {"path": name})]))[0] == f"'{name}"


def test_an_ordinary_name_is_left_alone():
    assert record(Format.csv, list(ROW), ROW | {"path": "2024/é 1.jpg"}) == "2024/é 1.jpg,3.5,4,3,,m@0,1\n"


@given(names)
def test_a_table_has_one_line_for_a_row_and_no_control_characters(name):
    line = record(Format.table, list(ROW), ROW | {"path": name, "warning": None})
    assert len(line.splitlines()) == 1 and min(line.encode()[:-1]) >= 32
