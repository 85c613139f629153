"""ONNX Runtime's telemetry is off by the time it is imported. A stand-in takes its place, so none can be sent."""

import os
import subprocess
import sys

import pytest

STAND_IN = "import os\nprint(os.environ.get('ORT_DISABLE_TELEMETRY'))\n"


@pytest.mark.parametrize("module", ["scoring.backends.onnx_model", "convert.onnx_session"])
@pytest.mark.parametrize(("chosen", "seen"), [(None, "1"), ("", "1"), ("0", "0")])
def test_telemetry_is_off_unless_the_user_chose(module, chosen, seen, tmp_path):
    (tmp_path / "onnxruntime.py").write_text(STAND_IN)
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    environment |= {} if chosen is None else {"ORT_DISABLE_TELEMETRY": chosen}
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import hf_ciqa.{module}"
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert done.stdout == f"{seen}\n"
