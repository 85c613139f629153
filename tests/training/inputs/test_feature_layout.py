import torch

from hf_ciqa.training.engine.step import _dropped_out
from hf_ciqa.training.inputs.feature_layout import FeatureLayout

LAYOUT = FeatureLayout(damage=1, causes=2)


def test_the_columns_stand_where_released_strategies_and_caches_expect_them():
    packed = LAYOUT.pack(torch.tensor([[1.0, 2]]), causes=torch.tensor([[4.0, 5]]), damage=torch.tensor([[3.0]]))
    assert packed.tolist() == [[1, 2, 3, 4, 5]]
    assert [each.tolist() for each in LAYOUT.unpack(packed)] == [[[1, 2]], [[3]], [[4, 5]], [[]]]


def test_dropout_changes_the_features_and_keeps_the_measurements():
    torch.manual_seed(0)
    packed = torch.randn(8, 9)
    dropped = _dropped_out(packed, 0.5, LAYOUT)
    assert (dropped[:, :6] != packed[:, :6]).all()
    assert dropped[:, 6:].equal(packed[:, 6:])
