"""The models under transformers' `Trainer`."""

import pytest
import torch
from peft import LoraConfig, get_peft_model
from transformers import Trainer, TrainingArguments

import hf_ciqa
from tests.support.models import METHODS, TINY_TEXT, photo, tiny_model, tiny_processor, tiny_processor_for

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


@pytest.mark.parametrize("kind", ["liqe_dino", "liqe_siglip"])
def test_peft_and_the_collator_lower_the_loss_and_change_only_the_adapted_layers(tmp_path, kind):
    rows = [{"image": photo(64 + 16 * seed, 64, seed), "score": 1 + seed, "name": "ignored"} for seed in range(4)]
    model = get_peft_model(tiny_model(kind), LoraConfig(r=4, target_modules=["fc1", "fc2"]))
    quiet = {"use_cpu": True, "report_to": [], "disable_tqdm": True, "save_strategy": "no"}
    arguments = TrainingArguments(tmp_path, max_steps=40, learning_rate=3e-2, remove_unused_columns=False, **quiet)
    trainer = Trainer(model, arguments, hf_ciqa.QualityCollator(tiny_processor_for(kind)), rows, rows)
    before = trainer.evaluate()["eval_loss"]
    trainer.train()
    assert trainer.evaluate()["eval_loss"] < 0.8 * before
    model.merge_and_unload().save_pretrained(tmp_path / "tuned")
    start, tuned = tiny_model(kind).state_dict(), hf_ciqa.LiqeModel.from_pretrained(tmp_path / "tuned").state_dict()
    assert {name.split(".")[-2] for name in start if not start[name].equal(tuned[name])} == {"fc1", "fc2"}


def test_the_collator_says_why_its_columns_may_be_gone():
    with pytest.raises(hf_ciqa.InputError, match=r"no 'image'.*remove_unused_columns=False"):
        hf_ciqa.QualityCollator(tiny_processor())([{}])
