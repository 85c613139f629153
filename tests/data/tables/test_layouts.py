"""Tables that are laid out or spelled in another way give what the clean table gives, and say what was assumed."""

import datetime
import json

import openpyxl
import pytest

from hf_ciqa.data.load import load_dataset
from hf_ciqa.data.provenance import origin_of
from hf_ciqa.models.errors import InputError
from tests.support.datasets import write_xls

MEANS = "image,score\na.jpg,4\nb.jpg,2.5\nc.jpg,1"
VOTES = "image,score\na.jpg,4\na.jpg,5\nb.jpg,2\nb.jpg,1\nc.jpg,3\nc.jpg,3"
SKIPPED = VOTES.replace("a.jpg,5\n", "")
WIDE = "\na.jpg,4,5\nb.jpg,2,1\nc.jpg,3,3"


@pytest.fixture
def load(tmp_path):
    for name in "abcdef":
        (tmp_path / f"{name}.jpg").touch()

    def labels_and_notes(table, **options):
        if isinstance(table, str):
            (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        data = load_dataset(tmp_path / "t.csv" if isinstance(table, str) else table, **options)["unsplit"]
        return data.remove_columns("image")[:], "; ".join(origin_of(data)["notes"])

    return labels_and_notes


@pytest.mark.parametrize(
    ("table", "clean", "note"),
    [
        ("image,score\na.jpg,4/5\nb.jpg,2.5 / 5\nc.jpg,1 out of 5", MEANS, "out of 5"),
        ("image;score\na.jpg;４／５\nb.jpg;2,5/5\nc.jpg;1", MEANS, "out of 5"),
        ("image,score\na.jpg,4/5\nb.jpg,50%\nc.jpg,1/5", MEANS, "out of 5"),
        ("image,mos,sd\na.jpg,80%,5%\nb.jpg,45 %,7", "image,mos,sd\na.jpg,80,5\nb.jpg,45,7", "out of 100"),
        ("a.jpg,4\nb.jpg,2.5\nc.jpg,1", MEANS, "no header, so column 1 is taken for the image and 2 for the score"),
        ("Spring study\n\na;4\nb;2,5\nc;1", MEANS, "no header"),
        ("4 a.jpg\n2.5 b.jpg\n1 c.jpg", MEANS, "column 2 is taken for the image and 1 for the score"),
        ("0\ta.jpg\t4\n1\tb.jpg\t2.5\n2\tc.jpg\t1", MEANS, "and 3 for the score"),
        ("d.jpg,\na.jpg,4/5\nb.jpg,2.5/5\nc.jpg,1/5", MEANS, "no score at all is left out (row 1)"),
        (MEANS.replace("image", ""), MEANS, ""),
        (MEANS.replace("image", "video_name"), MEANS, "'video_name' is taken for the image"),
        (MEANS.replace("image", "video_name").replace(",", " "), MEANS, "'video_name' is taken for the image"),
        (MEANS.replace("image", "clip").replace(".jpg", ""), MEANS, "'clip' is taken for the image"),
        ("Ratings\nid;camera;Bild;MOS\n1;x;a.jpg;4\n2;y;b.jpg;2,5\n3;x;c.jpg;1", MEANS, "'Bild' is taken for"),
        ("rater,clip,score\nann,a,4\nann,b,2.5\nann,c,1", MEANS, "'clip' is taken for the image"),
        ("video_name,rater1,rater2" + WIDE, VOTES, "'video_name' is taken for the image"),
        ("clip,ref,mos\na.jpg,f.jpg,4\nb.jpg,f.jpg,2", "image,ref,mos\na.jpg,f.jpg,4\nb.jpg,f.jpg,2", "'clip' is"),
        (MEANS + "\nd.jpg,NA\ne.jpg", MEANS, "no score at all is left out (rows 5, 6)"),
        (json.dumps({"a.jpg": 4, "b.jpg": 2.5, "c.jpg": 1}, indent=1), MEANS, "the headings are images"),
        ("image,mos,rater1,rater2\na.jpg,4,1,1\nb.jpg,2.5,5,5\nc.jpg,1,2,2", MEANS, ""),
        ("image,score,score1,score2\na.jpg,4,3,5\nb.jpg,2.5,2,3\nc.jpg,1,1,1", MEANS, ""),
        ("image,score,score_100\na.jpg,4,75\nb.jpg,2.5,37\nc.jpg,1,0", MEANS, ""),
        *(
            (f"image,{headings}{WIDE}", VOTES, "are taken for one rater each")
            for headings in [
                "rater1,rater2",
                "Observer A,Observer B",
                "subject_07_score,subject_12_score",
                "s01,s02",
                "1,2",
                "rating,rating",
                "rating,rating.1",
                "rating...2,rating...3",
                "Rating,Rating2",
                "score,score_duplicated_0",
                "score_x,score_y",
                "Grade #1 (1-5),Grade #2 (1-5)",
                "Rating,\n,R1,R2",
                "Raters,\n,1,2",
            ]
        ),
        ("image,rater1,score1,rater2,score2\na.jpg,7,4,8,5\nb.jpg,7,2,9,1\nc.jpg,8,3,9,3", VOTES, "'score1', 'score2'"),
        ("rater,a.jpg,b.jpg,c.jpg\n1,4,2,3\n2,5,1,3\nMean,4.5,1.5,3", VOTES, "each row is taken for one rater's"),
        ("image,rater,score\na.jpg,1,4\n,2,5\n,Mean,4.5\nb.jpg,1,2\n,2,1\nc.jpg,1,3\n,2,3", VOTES, "as if merged"),
        *((VOTES.replace(",5", f",{skip}"), SKIPPED, "skipped rating") for skip in ("", "-", "N/A", "nan", "skipped")),
        ("image,r1,r2" + WIDE.replace(",5", ","), SKIPPED, "a skipped rating is left out of its image's mean (row 2)"),
    ],
)
def test_the_clean_tables_result_with_a_note(load, table, clean, note):
    labels, notes = load(table)
    assert labels == load(clean)[0]
    assert note in notes


@pytest.mark.parametrize(
    ("table", "cause", "options", "scores"),
    [
        ("image,first,second" + WIDE, "no score column", {"rater_columns": "first, second"}, [4.5, 1.5, 3]),
        ("image,by a,by b" + WIDE, "no score column", {"rater_columns": "*"}, [4.5, 1.5, 3]),
        ("image,score,score_1" + WIDE, "a summary beside its parts", {"score_column": "score"}, [4, 2, 3]),
        ("image,mos,mos.1" + WIDE, "different studies", {"rater_columns": ["mos", "mos.1"]}, [4.5, 1.5, 3]),
        ("image,score,image.1,score.1\na,1,b,4\nb,2,a,5", "different images", {"score_column": "score"}, [1, 2]),
        ("image,1,2,3,4,5\na,1,1,1,1,1\nb,1,2,3,4,5", "number of votes", {"rater_columns": "1-5"}, [1, 3]),
        (WIDE, "columns 2, 3 could each be the score", {"score_column": 3}, [5, 1, 3]),
        (WIDE, "columns 2, 3 could each be the score", {"rater_columns": "2-3"}, [4.5, 1.5, 3]),
        ("a.jpg,f.jpg,4\nb.jpg,f.jpg,2", "columns 1, 2 could each be the image", {"image_column": "1"}, [4, 2]),
        ("Bild,Note\na.jpg,4\nb.jpg,2", "among the headings 'Bild', 'Note'", {"score_column": "Note"}, [4, 2]),
        ("left,right,mos\na.jpg,c.jpg,4\nb.jpg,d.jpg,2", "no image column", {"image_column": "left"}, [4, 2]),
        ("clip,camera,mos\na,old,4\nb,new,2", "no image column", {"image_column": "clip"}, [4, 2]),
        ("image,score\na.jpg,80%\nb.jpg,0.45", "row 3: .*'0.45' does not say", {"score_range": (0, 1)}, [0.8, 0.45]),
        ("image,score\na.jpg,4\n,5\nb.jpg,2", "row 3: names no image", {"fill_down": True}, [4.5, 2]),
        ("image,rater,score\na,1,4\n,1,5\nb,1,2", "row 3: names no image", {"fill_down": True}, [4.5, 2]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(load, table, cause, options, scores):
    flag = "--" + next(iter(options)).replace("_", "-")
    with pytest.raises(InputError, match=rf"t\.csv.*{cause}.*{flag}"):
        load(table)
    assert load(table, **options)[0]["raw_score"] == pytest.approx(scores)


def test_repeated_headings_are_all_raters(load):
    assert load("image,rating,rating.1,rating.2\na.jpg,4,1,1\nb.jpg,2,5,5")[0]["score"] == [2, 4]


def test_one_score_on_two_scales_needs_no_flag(load):
    rows = zip("abcde", [0.85, 0.65, 0.5, 0.25, 0], [4.4, 3.6, 3, 2, 1], strict=True)
    labels, notes = load("\n".join(f"{name}.jpg,{share},{mos}" for name, share, mos in rows))
    assert labels["raw_score"] == [4.4, 3.6, 3, 2, 1]
    assert "3 for the score" in notes


@pytest.mark.parametrize(
    ("table", "scores"),
    [
        ("image,rater,score\na.jpg,1,8\na.jpg,2,2\nb.jpg,1,1\nb.jpg,2,3", [1 + 16 / 7, 1 + 4 / 7]),
        ("image,r1,r2\na.jpg,10,0\nb.jpg,1,3", [3, 1.8]),
        ("image,r1,r2,mos\na.jpg,10,0,5\nb.jpg,1,3,2", [3, 1.8]),
        ("image,r1,r2,mos\na.jpg,100,0,3\nb.jpg,10,30,1.8", [3, 1.8]),
        ("image,score\na.jpg,5/10\nb.jpg,2/10", [3, 1.8]),
        ("image,score\na.jpg,5%\nb.jpg,2%", [1.2, 1.08]),
        ("image,score (0-10)\na.jpg,5\nb.jpg,2", [3, 1.8]),
    ],
)
def test_five_out_of_ten_is_not_the_top_score(load, table, scores):
    assert load(table)[0]["score"] == pytest.approx(scores)


def workbook(path, rows, *merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_merged_cells(load, tmp_path):
    rows = [["image", "score", "ref"], ["a.jpg", 4, "lake"], ["", 5, ""], ["b.jpg", 2, ""], ["c.jpg", 3, "road"]]
    clean, _ = load("image,score,ref\na.jpg,4,lake\na.jpg,5,lake\nb.jpg,2,lake\nc.jpg,3,road")
    write_xls(tmp_path / "t.xls", rows, merged=[(1, 2, 0, 0), (1, 3, 2, 2)])
    for table in (workbook(tmp_path / "t.xlsx", rows, "A2:A3", "C2:C4"), tmp_path / "t.xls"):
        labels, notes = load(table)
        assert labels == clean
        assert "a merged cell counts for each row that it spans (rows 3, 4)" in notes


def test_merged_cells_that_are_only_layout(load, tmp_path):
    rows = [["Image ratings"], ["image", "", "MOS"], ["", "", "mean", "std"], ["a.jpg", "", 4], [], ["b.jpg", "", 2, 1]]
    table = workbook(tmp_path / "t.xlsx", rows, "A1:D1", "A2:B3", "C2:D2", "A4:B5", "C4:C5")
    assert load(table)[0] == load("image,mos,std\na.jpg,4,\nb.jpg,2,1")[0]


def test_a_fraction_that_is_no_score_is_refused(load, tmp_path):
    with pytest.raises(InputError, match="row 2: the score 12/5 is more than its scale allows"):
        load("image,score\na.jpg,12/5\nb.jpg,2/5")
    table = workbook(tmp_path / "t.xlsx", [["image", "score"], ["a.jpg", 1], ["b.jpg", datetime.date(2025, 4, 5)]])
    with pytest.raises(InputError, match="row 3: the score is the date 2025-04-05, as a spreadsheet makes of 4/5"):
        load(table)
