"""The fast products give what torch's own do."""

from unittest import mock

import pytest
import torch
from torch import nn
from torch.nn import functional

from hf_ciqa.models import onednn
from hf_ciqa.models.onednn import attention, can_use_onednn, linear, linear_layers_by_onednn


@pytest.fixture(params=[False, True], ids=["as with AVX2", "as with AVX-512"])
def tokens(request, monkeypatch):
    monkeypatch.setattr(onednn, "_has_avx512", lambda: request.param)
    torch.manual_seed(0)
    tokens = torch.randn(2, 37, 48)
    with torch.no_grad():
        if not can_use_onednn(tokens):
            pytest.skip("this processor or this torch has no oneDNN")
    return tokens


@pytest.mark.parametrize("gelu", [False, True])
def test_a_layer_gives_the_same(tokens, gelu):
    layer = nn.Linear(48, 20)
    expected = functional.gelu(layer(tokens)) if gelu else layer(tokens)
    with torch.no_grad():
        torch.testing.assert_close(linear(layer, tokens, gelu=gelu), expected, atol=1e-5, rtol=0)


def test_attention_gives_the_same_with_and_without_gradients(tokens):
    expected = attention(tokens.requires_grad_(), heads=2)
    assert expected.requires_grad
    with torch.no_grad():
        torch.testing.assert_close(attention(tokens, heads=2), expected, atol=1e-5, rtol=0)


def test_another_librarys_layers_are_rerouted_only_where_no_gradient_is_wanted(tokens):
    block = nn.Sequential(nn.Linear(48, 20), nn.ReLU(), nn.Linear(20, 4, bias=False))
    with mock.patch.object(onednn, "_product", wraps=onednn._product) as fast:
        with linear_layers_by_onednn(tokens):
            expected = block(tokens)
        assert (expected.requires_grad, fast.call_count) == (True, 0)
        with torch.no_grad(), linear_layers_by_onednn(tokens):
            torch.testing.assert_close(block(tokens), expected, atol=1e-5, rtol=0)
            assert block.double()(tokens.double()).dtype == torch.float64
        assert fast.call_count == 2
