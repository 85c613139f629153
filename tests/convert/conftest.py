import pytest
from typer.testing import CliRunner

from benchmarks.stand_ins import SMALL_CLIP, clip_weights
from hf_ciqa.cli.main import app


@pytest.fixture(scope="session")
def small_clip():
    return clip_weights(**SMALL_CLIP)


@pytest.fixture
def run():
    """Run a command that must succeed, and give what it told the user."""

    def succeed(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert (result.exit_code, result.stdout) == (0, ""), result.stderr
        return result.stderr

    return succeed


@pytest.fixture
def refusal(tmp_path):
    """Run a command that must be refused in one line and write nothing, and give that line."""

    def fail(*arguments):
        before = set(tmp_path.rglob("*"))
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == 2
        assert set(tmp_path.rglob("*")) == before
        (line,) = result.stderr.splitlines()
        return line

    return fail
