"""examples/ray_data.py on a real Ray cluster of one machine. `.ci/check-ray` installs Ray and runs this."""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

import hf_ciqa
from tests.support.shards import pictures

pytestmark = pytest.mark.skipif(not find_spec("ray"), reason="Ray is no dependency; .ci/check-ray installs it")

EXAMPLE = Path(__file__).parents[1] / "examples" / "ray_data.py"
# Ray hands out as many GPUs as it is told of, so their scheduling is tested without any.
DRIVER = """
import runpy, sys, ray
cpus, gpus, sys.argv = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
ray.init("local", num_cpus=cpus, num_gpus=gpus, include_dashboard=False, object_store_memory=2**28)
remote = ray.actor.ActorClass._remote

def noting(self, *arguments, **options):
    if "AddQuality" in self.__ray_metadata__.class_name:
        print("GPUs of an actor:", (self._default_options | options)["num_gpus"])
    return remote(self, *arguments, **options)

ray.actor.ActorClass._remote = noting
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture
def environment():
    """One in which Ray talks to nothing but this machine."""
    with tempfile.TemporaryDirectory() as home:  # A socket's path must be short.
        # Without this file Ray asks the clouds' metadata addresses where it runs, even with usage statistics off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        yield os.environ | {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # It keeps Ray on the loopback address, on Linux too.
            "RAY_memory_monitor_refresh_ms": "0",
            "HF_HUB_OFFLINE": "1",
            "CUDA_VISIBLE_DEVICES": "98,99",  # Ray needs two names to hand out, and no machine has these.
        }


@pytest.mark.parametrize(("cpus", "gpus", "as_struct"), [(2, 0, False), (1, 2, True)], ids=["cpu", "two-gpus"])
def test_rows_keep_their_fields_and_gain_the_pipelines_scores(
    cpus, gpus, as_struct, environment, tiny_checkpoints, tmp_path
):
    model, images = tiny_checkpoints["liqe"], [*pictures(6).values(), b"damaged", None]
    cells = [each and {"bytes": each, "path": "a.png"} for each in images] if as_struct else images
    table = pa.table({"id": range(8), "photo": cells, "caption": [f"caption {n}" for n in range(8)]})
    (tmp_path / "in").mkdir()
    for start in (0, 3, 6):
        parquet.write_table(table.slice(start, 3), tmp_path / f"in/{start}.parquet")
    call = [cpus, gpus, EXAMPLE, tmp_path / "in", tmp_path / "out", "--image-column=photo", "--model", model]
    result = subprocess.run(
        [sys.executable, "-c", DRIVER, *map(str, call)], env=environment, capture_output=True, text=True, timeout=900
    )
    assert result.returncode == 0, result.stderr[-3000:]
    actors = [line for line in result.stdout.splitlines() if line.startswith("GPUs of an actor")]
    assert actors == (["GPUs of an actor: 1"] * 2 if gpus else ["GPUs of an actor: 0"])
    written = parquet.read_table(tmp_path / "out").sort_by("id")
    assert written.select(table.column_names).to_pylist() == table.to_pylist()
    expected = [row["score"] for row in hf_ciqa.pipeline(model)(images[:6])]
    assert written["quality"].to_pylist() == pytest.approx([*expected, None, None], abs=1e-4)
    assert [bool(each) for each in written["quality_error"].to_pylist()] == [False] * 6 + [True] * 2
