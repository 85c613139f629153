import subprocess
import sys

import pytest

import hf_ciqa
from hf_ciqa.zoo.checkpoints import ZOO_NAMES
from tests.support.marks import slow

USE = """
import sys
from transformers import AutoImageProcessor, AutoModel, pipeline
print(type(AutoModel.from_pretrained(sys.argv[1])).__name__)
print(type(AutoImageProcessor.from_pretrained(sys.argv[1])).__name__)
print(type(pipeline("image-quality-assessment", model=sys.argv[1])).__name__)
"""


def run(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize(
    "imports",
    [
        "import hf_ciqa",
        slow("from transformers import AutoModel, pipeline\nimport hf_ciqa"),
        slow("from hf_ciqa import LiqeModel"),
    ],
    ids=["before", "after", "through a model"],
)
def test_the_models_register_in_any_order_of_imports(imports, tiny_checkpoints):
    assert run(imports + USE, tiny_checkpoints["liqa"]) == ["LiqaModel", "QualityImageProcessor", "QualityPipeline"]


def test_importing_the_package_and_its_commands_loads_nothing_slow():
    code = "import sys, hf_ciqa.cli.main; hf_ciqa.run_recipe; names = hf_ciqa.list_models()\n"
    code += "print(*{'torch', 'transformers', 'datasets'} & set(sys.modules), *names)"
    assert run(code) == list(hf_ciqa.list_models())
    assert set(ZOO_NAMES) < set(hf_ciqa.list_models())
