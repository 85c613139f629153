import open_clip
import pytest
import torch

from hf_ciqa.models.clip_vit import ClassTokenTower
from tests.support.models import TINY_TEXT, TINY_VISION


@pytest.mark.parametrize("quick_gelu", [True, False])
@pytest.mark.parametrize("size", [(32, 32), (16, 40), (35, 35)])
def test_answers_and_gradients_are_open_clips(quick_gelu, size):
    torch.manual_seed(0)
    sizes = TINY_VISION | {"layers": 3, "image_size": size}
    theirs = open_clip.CLIP(12, sizes, TINY_TEXT | {"vocab_size": 4}, quick_gelu).visual.eval()
    ours = ClassTokenTower(sizes, 12, quick_gelu).eval()
    ours.load_state_dict(theirs.state_dict())
    crops = torch.randn(3, 3, *size, requires_grad=True)
    with torch.no_grad():
        torch.testing.assert_close(ours(crops), theirs(crops))
    torch.testing.assert_close(
        *(torch.autograd.grad(tower(crops).square().sum(), crops)[0] for tower in (ours, theirs))
    )
