"""The fast products give what torch's own do."""

import pytest
import torch
from torch import nn
from torch.nn import functional

from hf_ciqa.models.products import attention, can_use_onednn, linear


@pytest.fixture
def tokens():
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
