import csv
import io
import json
import statistics
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hf_ciqa.data.load import image_sources, load_dataset, split_record
from hf_ciqa.data.tables.options import TableOptions
from hf_ciqa.data.tables.read import read_table
from hf_ciqa.models.errors import InputError
from tests.support.datasets import column, write_csv, write_table, write_xls, write_xlsx

ROWS = [["image", "mos", "std"], ["a.jpg", 1.5, 0.25], ["sub/café b.png", 4.25, 0.5], ["c.jpg", 3, 1]]
CLEAN = "image,mos,std\na.jpg,1.5,0.25\nsub/café b.png,4.25,0.5\nc.jpg,3,1\n"
EUROPEAN = "image;mos;std\na.jpg;1,5;0,25\nsub/café b.png;4,25;0,5\nc.jpg;3;1\n"
RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]


def read(path, **options):
    return [[row.name, row.raw_score, row.raw_std] for row in read_table(path, None, TableOptions(**options)).rows]


def read_text(folder, text, **options):
    (folder / "t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(folder / "t.csv", **options)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": EUROPEAN.encode("cp1252"),
    "sep line": "sep=;\r\n" + EUROPEAN,
    "title": "Image ratings, spring study\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "spaces": CLEAN.replace(",", " ,\u00a0 "),
    "bare carriage returns": CLEAN.replace("\n", "\r"),
    "backslashes": CLEAN.replace("/", "\\"),
    "other headings": CLEAN.replace("image,mos,std", "File Name,MOS (1-5),SD"),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"').replace("4.25", '"4,25"'),
    "two files joined": CLEAN.replace("c.jpg", "\ufeffimage,mos,std\nc.jpg"),
    "full-width digits": CLEAN.replace("4.25", "４．２５"),
    "pasted from a chat": f"```csv\n{CLEAN}```\n",
    "a footer": CLEAN + "Average,2.92,0.58\nTotal:,8.75,\n",
    "one row from another program": CLEAN.replace("std", "std,by").replace(",1\n", ",1,Zo").encode() + b"\xeb",
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "indented json objects": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_save_it(tmp_path, how):
    assert read_text(tmp_path, SAVED[how]) == ROWS[1:]


def test_a_json_list_pasted_from_a_chat(tmp_path):
    (tmp_path / "t.json").write_text(f"```json\n// ratings\n{json.dumps(RECORDS, indent=1)}\n```\n")
    assert read(tmp_path / "t.json") == ROWS[1:]


def test_spreadsheets_and_parquet(tmp_path):
    write_xlsx(tmp_path / "t.xlsx", {"About": [["A study"]], "Ratings": [["Title"], [], *ROWS]})
    write_xls(tmp_path / "t.xls", ROWS)
    pq.write_table(pa.Table.from_pylist(RECORDS), tmp_path / "t.parquet")
    for name in ("t.xlsx", "t.xls", "t.parquet"):
        assert read(tmp_path / name) == ROWS[1:]
    write_xlsx(tmp_path / "two.xlsx", {"Pilot": ROWS[:3], "Main": ROWS})
    with pytest.raises(InputError, match=r"'Pilot', 'Main'.*--sheet"):
        read(tmp_path / "two.xlsx")
    assert read(tmp_path / "two.xlsx", sheet="main") == ROWS[1:]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("image,mos,score\na,1,2\nb,2,1", "row 1: 'mos', 'score' could each be the score column"),
        ("image,mos\na,1\n\nb,good", "row 4: the score 'good' is not a number"),
        ("image,mos\na,\nb,nan", "rows 2, 3: the score is empty in every row"),
        ("image,mos\na,1\nb,inf", "row 3: the score 'inf' is not a number"),
        ("image,mos\na,1\nb,2\nc;3", "row 4: has another delimiter"),
        ("image,mos\na,1\n,2", "row 3: names no image"),
        ("image,mos\na,3\nb,3", "rows 2 to 3: all 2 images have the score 3"),
        ("image,DMOS\na,1\nb,2", "row 1: .*--lower-is-better or --higher-is-better"),
        ("image,mos\na,1,5\nb,2", "row 2: has more cells than headings"),
        ('image,mos\na,"1,234"\nb,2', "row 2: .* could be 1.234 or 1234"),
        ('image,mos\n"a,1\nb,2\nc,3', "row 2: a quote is not closed"),
        ("image,mos,split\na,1,train\nb,2,holdout", "row 3: the split 'holdout'"),
        ("image,mos,split\na,1,train\na,2,test", "row 3: 'a' has the split 'test' here"),
        ("image,mos,std\na,1,-1\nb,2,1", "row 2: the std -1 is negative"),
        ("image,grade\na,1\nb,2", "no score column among the headings 'image', 'grade'"),
        ("a.jpg,\nb.jpg,", "has no header and no column of numbers"),
        ("image,mos\n", "has no rows"),
        ("image,mos\na,1\nb\0,2", "row 3: has a zero byte"),
        (b"image,mos\na,1\nb\x81,2", "row 3: .*--encoding"),
        ("", "is empty"),
        (b"PK\x03\x04 cut off", "cannot be read"),
    ],
)
def test_what_is_ambiguous_names_the_file_row_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read_text(tmp_path, text)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read_text(tmp_path, 'image,mos\na,"1,234"\nb,2', decimal=",")[0][1] == 1.234
    assert read_text(tmp_path, "image,mos,score\na,1,2\nb,2,1", score_column="Score")[0][1] == 2
    assert read_text(tmp_path, "image,mos\nфото,1\nb,2".encode("cp1251"), encoding="cp1251")[0][0] == "фото"


@pytest.mark.parametrize(
    ("options", "scores", "std"),
    [
        ({"higher_is_better": True}, [1, 2, 5], 1),
        ({"lower_is_better": True}, [5, 4, 1], 1),
        ({"lower_is_better": True, "score_range": (0, 100)}, [4.2, 3.8, 2.6], 0.4),
    ],
)
def test_scores_come_onto_1_to_5(tmp_path, options, scores, std):
    table = write_table(tmp_path, [["file", "dmos", "std"], ["a", 20, 10], ["b", 30, 10], ["c", 60, 10]])
    (part, data), *others = load_dataset(table, **options).items()
    assert (part, others) == ("unsplit", [])
    assert data["score"][:] == pytest.approx(scores)
    assert data["std"][:] == pytest.approx([std] * 3)
    assert data["raw_score"][:] == [20, 30, 60]


def test_paths_start_at_the_table_or_the_root(tmp_path):
    images = write_table(tmp_path / "images", ROWS).parent
    expected = [str(images / row[0]) for row in ROWS[1:]]
    write_csv(tmp_path / "t.csv", [ROWS[0], [expected[0], 1], ["SUB\\CAFÉ B.PNG", 2], ["./c.jpg", 3]])
    assert image_sources(load_dataset(images / "ratings.csv", tmp_path)["unsplit"]) == expected
    assert image_sources(load_dataset(tmp_path / "t.csv", images)["unsplit"]) == expected
    with pytest.raises(InputError, match="2 of 3 images are missing"):
        load_dataset(tmp_path / "t.csv")


def test_what_was_assumed_or_left_out_is_logged(tmp_path, caplog):
    table = write_table(tmp_path, ROWS)
    table.write_bytes((CLEAN + "Total,8.75,").encode("cp1252"))
    assert len(load_dataset(table)["unsplit"]) == 3
    assert "row 3 is not UTF-8 and was read as Windows-1252" in caplog.messages[0]
    assert "row 5, 'Total'" in caplog.messages[1]


@pytest.mark.parametrize("spelling", ["lake.PNG", "Ｌａｋｅ.png", "Lake.png."])
def test_a_reference_is_the_same_however_it_was_typed(tmp_path, spelling):
    table = write_table(tmp_path, [["image", "mos", "ref"], ["a", 1, "Lake.png"], ["b", 2, spelling]])
    assert load_dataset(table)["unsplit"]["reference"][:] == ["Lake.png"] * 2


def test_a_tables_own_split_and_a_protocol(tmp_path):
    rows = [[f"{n}.png", n, f"original {n // 2}", "Val" if n < 2 else "TRAIN"] for n in range(20)]
    table = write_table(tmp_path, [["path", "rating", "reference", "split"], *rows])
    assert load_dataset(table).num_rows == {"train": 18, "validation": 2}
    anew = load_dataset(table, protocol="70/10/20")
    assert [len(set(part["reference"])) for part in anew.values()] == [7, 1, 2]


def test_a_folder_named_like_a_published_set_is_not_taken_for_it(tmp_path):
    write_table(tmp_path / "live", ROWS, "metadata.csv")
    assert split_record(load_dataset(tmp_path / "live"))["dataset"] == "live/"


def test_image_folders_with_metadata(tmp_path):
    write_table(tmp_path / "flat", [["file_name", "score"], ["a.jpg", 1], ["b.jpg", 2]], "metadata.csv")
    assert column(load_dataset(tmp_path / "flat"), "score") == {"a.jpg": 1, "b.jpg": 2}
    write_table(tmp_path / "parts/train", [["file_name", "score"], ["a.jpg", 0], ["b.jpg", 5]], "metadata.csv")
    write_table(tmp_path / "parts/test", [["file_name", "score"], ["a.jpg", 10]], "metadata.csv")
    data = load_dataset(tmp_path / "parts")
    assert data.num_rows == {"train": 2, "test": 1}
    assert column(data, "score") == {"train/a.jpg": 1, "train/b.jpg": 3, "test/a.jpg": 5}


@pytest.mark.parametrize("raters", [1, 100])
def test_work_grows_no_faster_than_the_rows(tmp_path, raters):
    def calls(count):
        table = write_table(tmp_path, [["image", "mos"], *([f"{n // raters}.jpg", n] for n in range(count))])
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            read_table(table, None, TableOptions())
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(1600) < 4.1 * calls(400)


NAMES = st.text("abc09 _-é,;'\"()#|", min_size=1, max_size=8).map(lambda stem: f"p{stem}.jpg")
SCORES = st.integers(-9999, 9999).map(lambda hundredths: hundredths / 100)
RATINGS = st.dictionaries(NAMES, SCORES, min_size=2, max_size=6).filter(lambda rated: len(set(rated.values())) > 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@settings(max_examples=200)
@given(
    ratings=RATINGS,
    marks=st.sampled_from([",.", ",,", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    header=st.tuples(st.sampled_from(["image", "FILE", "dist_img"]), st.sampled_from(["MOS", "score", "Rating"])),
    habits=st.sets(st.sampled_from(["sep", "title", "blank", "empty columns", "spaces", "reversed"])),
)
def test_no_way_of_saving_changes_the_ratings(folder, ratings, marks, encoding, ending, quoting, header, habits):
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=marks[0], lineterminator=ending, quoting=quoting)
    if "sep" in habits:
        text.write(f"sep={marks[0]}{ending}")
    if "title" in habits:
        writer.writerow(["Image rating study; round 2, final"])
    for row in [header, *((name, str(score).replace(".", marks[1])) for name, score in ratings.items())]:
        cells = [f" {cell} " if "spaces" in habits else cell for cell in row][:: -1 if "reversed" in habits else 1]
        writer.writerow(cells + ["", ""] * ("empty columns" in habits))
        if "blank" in habits:
            writer.writerow([])
    assert read_text(folder, text.getvalue().encode(encoding)) == [[*pair, None] for pair in ratings.items()]


@given(st.lists(st.lists(st.integers(1, 5), min_size=2, max_size=6), min_size=1, max_size=4), st.randoms())
def test_a_row_for_each_rater_gives_a_mean_and_a_spread(folder, votes, random):
    votes = [[0, 0], *votes]
    rows = [[f"{n}.jpg", f"rater {r}", vote] for n, own in enumerate(votes) for r, vote in enumerate(own)]
    random.shuffle(rows)
    write_csv(folder / "raters.csv", [["image", "rater", "rating"], *rows])
    for (_, *summary), own in zip(sorted(read(folder / "raters.csv")), votes, strict=True):
        assert summary == pytest.approx([statistics.mean(own), statistics.stdev(own)])


@settings(max_examples=300)
@given(
    st.sampled_from([CLEAN.encode(), SAVED["json lines"].encode(), SAVED["utf-16 with tabs"]]),
    st.integers(0, 90),
    st.integers(0, 8),
    st.binary(max_size=6) | st.text('",;\n\r\t e9-./\\~{}[]', max_size=6).map(str.encode),
)
def test_damage_gives_scores_from_1_to_5_or_one_line(folder, table, start, length, patch):
    (folder / "damaged.csv").write_bytes(table[:start] + patch + table[start + length :])
    try:
        listing = read_table(folder / "damaged.csv", None, TableOptions())
    except InputError as error:
        assert "damaged.csv" in str(error)
        assert "\n" not in str(error)
    else:
        assert all(1 <= listing.scale.score(row.raw_score) <= 5 for row in listing.rows)
