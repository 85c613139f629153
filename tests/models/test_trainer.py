"""The models under transformers' `Trainer`."""

import pytest
import torch
from transformers import Trainer, TrainingArguments

from tests.support.models import METHODS, TINY_TEXT, photo, tiny_model, tiny_processor

RATED = {"labels": torch.tensor([1.0, 2.0, 4.0, 5.0])}
NAMED = {"distortion_labels": torch.tensor([0, 3, -1, 2])}


@pytest.mark.parametrize(("method", "labels"), [*((each, RATED) for each in METHODS), ("liqe", RATED | NAMED)])
def test_evaluation_gives_the_models_loss(tmp_path, method, labels):
    model, inputs = tiny_model(method), {**tiny_processor()([photo(seed=seed) for seed in range(4)]), **labels}
    rows = [{name: each[number] for name, each in inputs.items()} for number in range(4)]
    trainer = Trainer(model, TrainingArguments(tmp_path, use_cpu=True, report_to=[], disable_tqdm=True))
    assert trainer.evaluate(rows)["eval_loss"] == pytest.approx(model(**inputs).loss.item(), abs=1e-6)


def test_liqes_prompts_give_the_whole_towers_gradients_from_a_twentieth_of_its_memory():
    import open_clip

    model = tiny_model("liqe", text_cfg=TINY_TEXT | {"layers": 2}).double()
    model.prompt_tokens.copy_(open_clip.tokenize(model.config.prompts()))
    direction, seen = torch.randn_like(model.prompt_embeddings), []

    def measured(encode):
        held = []
        with torch.autograd.graph.saved_tensors_hooks(lambda each: held.append(each.nbytes) or each, lambda each: each):
            embeddings = encode()
        return embeddings, torch.autograd.grad((embeddings * direction).sum(), model.text.parameters()), sum(held)

    *whole, whole_bytes = measured(
        lambda: torch.nn.functional.normalize(model.text(model.prompt_tokens).float(), dim=-1)
    )
    model.text.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].shape))
    *ours, our_bytes = measured(model.encode_prompts)
    torch.testing.assert_close(ours, whole, atol=1e-5, rtol=1e-5)
    assert set(seen) == {(55, model.prompt_tokens.count_nonzero(1).max().item())}
    assert our_bytes < whole_bytes / 20
