import pytest

from hf_ciqa.text_encoding import read_text

TEXT = "name: café\r\nseed: 1\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_text_is_read_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "file").write_bytes(TEXT.encode(encoding))
    assert read_text(tmp_path / "file") == TEXT


def test_a_foreign_line_leaves_the_others_intact(tmp_path):
    (tmp_path / "file").write_bytes(b"# \x81\n" + TEXT.encode())
    assert read_text(tmp_path / "file") == "# \ufffd\n" + TEXT
