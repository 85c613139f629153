import pytest
import torch

from tests.support.marks import slow_except
from tests.support.models import METHODS, photo, tiny_model, tiny_processor


@pytest.mark.parametrize("method", slow_except(METHODS, "liqe"))
def test_a_compiled_model_gives_the_same_scores(method):
    """`aot_eager` traces as the default backend does, and needs no C++ compiler."""
    torch.compiler.reset()
    model, processor = tiny_model(method), tiny_processor()
    alike, mixed = processor([photo(seed=0), photo(seed=1)]), processor([photo(), photo(32, 32)])
    with torch.no_grad():
        one_graph = torch.compile(model, backend="aot_eager", fullgraph=True)
        torch.testing.assert_close(one_graph(alike.pixel_values).scores, model(**alike).scores)
        torch.testing.assert_close(torch.compile(model, backend="eager")(**mixed).scores, model(**mixed).scores)
