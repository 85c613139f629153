"""An image has the same key wherever it lies, and another key once it has changed."""

import os
import shutil

import pytest

from hf_ciqa.data.synthetic.series import Rendition
from hf_ciqa.data.synthetic.variants import Step, Variant
from hf_ciqa.training.inputs.examples import Example
from hf_ciqa.training.inputs.pictures import Pictures
from tests.support.datasets import write_image
from tests.support.models import tiny_processor

SOURCES = {
    "file": str,
    "rendition": lambda file: Rendition(str(file), "jpeg", 0.5, 0),
    "variant": lambda file: Variant(str(file), damage=(Step("jpeg", 0.5, 0),)),
}


@pytest.mark.parametrize("source_of", SOURCES.values(), ids=SOURCES)
def test_a_key_follows_the_content(tmp_path, source_of):
    write_image(first := tmp_path / "a.bmp", 1)
    os.utime(second := shutil.copy(first, tmp_path / "b.bmp"), (0, 0))
    key = Example(source_of(first)).key
    assert Example(source_of(second)).key == key
    write_image(second, 1, content=1)
    assert Example(source_of(second)).key != key


def test_sources_with_other_pixels_have_other_keys(tmp_path):
    write_image(file := tmp_path / "a.bmp", 1)
    assert len({Example(source_of(file)).key for source_of in SOURCES.values()}) == 3
    assert Example(file.read_bytes()).key == Example(str(file)).key == Example(Variant(str(file))).key


def test_each_unreadable_file_is_named_though_their_content_is_equal(tmp_path):
    for name in "ab":
        (tmp_path / name).touch()
    pictures, examples = Pictures(tiny_processor()), [Example(str(tmp_path / name), name) for name in "abc"]
    assert list(pictures.resized(examples * 2)) == [None] * 6
    assert [message.partition(": ")[0] for message in pictures.unreadable.values()] == [e.source for e in examples]
