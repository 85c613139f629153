"""The file that a table's name means."""

import pytest

from hf_ciqa.data.load import image_sources, load_dataset
from hf_ciqa.data.provenance import origin_of
from hf_ciqa.models.errors import InputError
from tests.support.datasets import write_csv


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def load(study):
    def with_files(names, files, table="t.csv", **options):
        for file in files:
            (study / file).parent.mkdir(parents=True, exist_ok=True)
            (study / file).touch()
        write_csv(study / table, [["image", "score"], *([name, n] for n, name in enumerate(names))])
        return load_dataset(study / table, **options)

    return with_files


FILES = ["img/a.jpg", "img/b.1.PNG"]


@pytest.mark.parametrize(
    ("names", "note"),
    [
        (["img/a", "img\\B.1"], "without an extension are taken for the .PNG, .jpg files"),
        (["C:\\study\\img\\a.jpg", "C:\\study\\img\\b.1.PNG"], "not this machine's"),
        (["\\\\server\\share\\img\\a", "/Volumes/far away/img/b.1"], "not this machine's"),
        (["file:///C:/my%20study/img/a.jpg", "img/b.1.PNG"], "not this machine's"),
        (["~/no such study/img/a.jpg", "D:/img/b.1.PNG"], "not this machine's"),
    ],
)
@pytest.mark.parametrize("table", ["t.csv", "tables/t.csv"])
def test_names_become_those_of_a_clean_table(load, study, names, note, table):
    data = load(names, [*FILES, "img/a.txt", "img/a/thumbnail.jpg"], table, root=study)["unsplit"]
    assert data["name"][:] == FILES
    assert image_sources(data) == [str(study / file) for file in FILES]
    notes = " ".join(origin_of(data)["notes"])
    assert note in notes
    assert "study" not in notes


@pytest.mark.parametrize(
    ("names", "table"),
    [
        (["a.jpg", "b.1"], "t.csv"),
        (["C:/renamed/a.jpg", "C:/renamed/b.1.PNG"], "t.csv"),
        (FILES, "tables/t.csv"),
        ([f"C:/study/{file}" for file in FILES], "tables/t.csv"),
    ],
)
def test_images_below_or_beside_the_tables_folder(load, study, names, table):
    data = load(names, FILES, table)["unsplit"]
    assert image_sources(data) == [str(study / file) for file in FILES]
    assert origin_of(data)["notes"]


def test_numbers_that_lost_their_zeros(load):
    assert load([7, 12], ["007.jpg", "012.jpg", "12.png"])["unsplit"]["name"][:] == ["007.jpg", "12.png"]
    with pytest.raises(InputError, match=r"1 of 2 images are missing \('7.jpg'\)"):
        load(["7", "007"], [])


@pytest.mark.parametrize(
    ("names", "files"),
    [
        (["a.jpg", "b.png"], ["a.jpg", "b.jpg"]),
        (["a.jpg", "b.jpg"], ["a.jpg", "thumbnails/b.jpg"]),
        (["C:/s/a.jpg", "C:/s/blurred/a.jpg"], ["a.jpg"]),
        (["{study}/a.jpg", "/no such folder/b.jpg"], ["a.jpg", "b.jpg"]),
    ],
)
def test_no_other_file_stands_in_for_a_missing_one(load, study, names, files):
    with pytest.raises(InputError, match="1 of 2 images are missing"):
        load([name.format(study=study) for name in names], files)


def test_a_name_that_fits_two_files_names_the_flag(load, study):
    with pytest.raises(InputError, match=r"'a' could be any of a\.jpg, a\.png; choose with --image-extension"):
        load(["a", "b"], ["a.jpg", "a.png", "b.png"])
    assert load(["a", "b"], [], image_extension="PNG")["unsplit"]["name"][:] == ["a.png", "b.png"]
    with pytest.raises(InputError, match=r"'c\.jpg' could be .*large/c\.jpg or .*small/c\.jpg.*--root"):
        load(["c.jpg", "d.jpg"], ["large/c.jpg", "large/d.jpg", "small/c.jpg"])
    assert len(load(["c.jpg", "d.jpg"], [], root=study / "large")["unsplit"]) == 2
    with pytest.raises(InputError, match=r"could both be .*a\.jpg; give as --root"):
        load(["C:/sharp/a.jpg", "C:/blurred/a.jpg", "C:/sharp/b.png"], [])


@pytest.mark.parametrize("pattern", ["img/{}", "C:\\study\\img\\{}.jpg"])
def test_missing_images_leave_the_split_of_a_clean_table(load, pattern):
    files = [f"img/p{n}.jpg" for n in range(30)]
    options = {"protocol": "70/10/20", "allow_missing": True}
    data = load([pattern.format(f"p{n}") for n in range(30)], files[::2], **options)
    clean = load(files, [], **options)
    assert {part: own["name"][:] for part, own in data.items()} == {part: own["name"][:] for part, own in clean.items()}
