"""LwF-KG and its baselines: each term of a step's loss, and its gradient, against the paper and the authors' code."""

from unittest import mock

import pytest
import torch

from hf_ciqa import LwfKgModel
from hf_ciqa.training.inputs.batches import Sampler
from tests.support.equations import TASKS, fidelity, gradients, last_step, normal_cdf, pixels, ratings
from tests.support.marks import slow

NO_WARM_UP = {"phases.warm_up.epochs": 0}


@pytest.fixture
def learn(tasks, tmp_path):
    def steps(variant, changes=None, *, config="lwf_kg/baselines", count=3):
        return tasks.learn(config, tmp_path, NO_WARM_UP | {"only": [variant]} | (changes or {}), count=count)

    return steps


def head_scores(model, pictures):
    """(pictures, heads)"""
    features = model.extractor.head_features(model.features(pixels(pictures)))
    return features @ torch.stack([head.weight for head in model.heads], dim=1)


def preference(model, pictures, head):
    """Eq. 9 for the pairs (0, 1), (2, 3) and so on."""
    scores = head_scores(model, pictures)[:, head]
    return normal_cdf(scores[::2] - scores[1::2])


def is_better(pictures):
    return (ratings(pictures[::2]) > ratings(pictures[1::2])).float()


def ranking(model, pictures, head=-1):
    return fidelity(preference(model, pictures, head), is_better(pictures)).mean()


def distillation(model, teacher, pictures, head):
    """Eq. 11"""
    return fidelity(preference(model, pictures, head), preference(teacher, pictures, head).detach()).mean()


def by_task(step):
    return [[each for each in step.pictures if each.task == task] for task in TASKS]


def moved_heads(step):
    """A head that no term reaches must not move, not even by weight decay."""
    assert "backbone.conv1.weight" in step.moved
    return [head for head in range(3) if f"heads.{head}.weight" in step.moved]


def backbone(model):
    return {name: each for name, each in model.named_parameters() if name.startswith("backbone.")}


def penalty(model, importances, anchor):
    """Σ Ω (θ − θ*)² over the ResNet, where Ω is summed over the earlier tasks."""
    return sum(
        (sum(each[name] for each in importances) * (weight - anchor.get_parameter(name).detach()) ** 2).sum()
        for name, weight in backbone(model).items()
    )


@pytest.mark.parametrize(("variant", "heads"), [slow("sh-cl", 1), ("mh-cl", 3)])
def test_fine_tuning_ranks_the_new_pairs_with_the_latest_head(learn, tasks, variant, heads):
    step = last_step(learn(variant), 3)
    assert (len(step.model.heads), [len(each) for each in by_task(step)]) == (heads, [0, 0, 4])
    step.assert_terms({"ranking": ranking(step.model, step.pictures)})
    assert moved_heads(step) == [heads - 1]


def test_lwf_holds_every_earlier_head_to_the_last_tasks_model_on_the_new_pairs(learn):
    steps = learn("mh-cl", {"strategy": "lwf"})
    step, teacher = last_step(steps, 3), last_step(steps, 2).after
    earlier = sum(distillation(step.model, teacher, step.pictures, head) for head in (0, 1))
    step.assert_terms({"ranking": ranking(step.model, step.pictures), "distillation": 10 * earlier})
    assert moved_heads(step) == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(("variant", "strategy"), [("mh-cl", "lwf"), ("icarl-v2", "icarl")])
def test_distillation_with_no_weight_leaves_the_earlier_head_alone(learn, variant, strategy):
    steps = learn(variant, {"strategy": strategy, f"options.{strategy}.weight": 0}, count=2)
    assert moved_heads(last_step(steps, 2)) == [1]


def fisher_information(model, pair):
    first, second = pair
    soft_label = normal_cdf(torch.tensor(first.rating - second.rating) / (first.spread**2 + second.spread**2) ** 0.5)
    found = gradients(fidelity(preference(model, pair, -1)[0], soft_label), backbone(model))
    return {name: each**2 for name, each in found.items()}


def sensitivity(model, pair):
    return {name: each.abs() for name, each in gradients(preference(model, pair, -1)[0] ** 2, backbone(model)).items()}


@pytest.mark.parametrize(
    ("variant", "weight", "of_pair"), [("ewc", 10_000, fisher_information), ("mas", 10, sensitivity)]
)
def test_importance_is_a_mean_over_pairs_and_a_sum_over_tasks(learn, tasks, variant, weight, of_pair):
    drawn, rows = [], Sampler.rows
    with mock.patch.object(Sampler, "rows", lambda *given: drawn.append(rows(*given)) or drawn[-1]):
        steps = learn(variant)
    importances = []
    for number, task in enumerate(TASKS[:2], 1):
        pairs = [pair for pair in map(tasks.in_rows, drawn) if len(pair) == 2 and pair[0].task == task]
        assert sorted(each.rating for pair in pairs for each in pair) == sorted(each.rating for each in tasks.of(task))
        first, second = (of_pair(last_step(steps, number).after, pair) for pair in pairs)
        importances.append({name: (first[name] + second[name]) / 2 for name in first})
    step = last_step(steps, 3)
    expected = weight * penalty(step.model, importances, last_step(steps, 2).after)
    step.assert_terms({"ranking": ranking(step.model, step.pictures), "penalty": expected})
    assert moved_heads(step) == [2]


def test_si_credits_each_weight_with_its_part_in_lowering_the_whole_loss(learn):
    steps, importances = learn("si"), []
    for task in (1, 2):
        own, importance = [step for step in steps if step.task == task], {}
        for name, start in backbone(own[0].model).items():
            path = sum(
                -sum(found[name] for _, found in step.terms.values()) * (step.state_after[name] - step.state[name])
                for step in own
            )
            importance[name] = (path.clamp(min=0) / ((own[-1].after.get_parameter(name) - start) ** 2 + 0.1)).detach()
        importances.append(importance)
    step = last_step(steps, 3)
    expected = 1000 * penalty(step.model, importances, last_step(steps, 2).after)
    step.assert_terms({"ranking": ranking(step.model, step.pictures), "penalty": expected})
    assert moved_heads(step) == [2]


def test_replay_gives_each_head_its_own_tasks_pairs_and_ratings(learn):
    steps = learn("mh-cl-er")
    # One earlier task adds a whole batch, and each of two adds half of one.
    assert [[len(each) for each in by_task(last_step(steps, task))] for task in (2, 3)] == [[4, 4, 0], [2, 2, 4]]
    step = last_step(steps, 3)
    step.assert_terms({TASKS[head]: ranking(step.model, own, head) for head, own in enumerate(by_task(step))})
    assert moved_heads(step) == [0, 1, 2]


def test_replay_with_a_single_head_weighs_new_and_remembered_pairs_alike(learn):
    step = last_step(learn("sh-cl-er"), 3)
    assert (len(step.model.heads), [len(each) for each in by_task(step)]) == (1, [2, 2, 4])
    step.assert_terms({"ranking": ranking(step.model, step.pictures)})


@pytest.mark.parametrize("version", [1, 2])
def test_icarl_holds_each_earlier_head_on_its_own_remembered_pairs(learn, version):
    # The heads must move far, or the distillation terms are no larger than their rounding errors.
    rates = {"phases.network.learning_rate": 0.2, "phases.network.backbone_learning_rate": 1e-2}
    steps = learn(f"icarl-v{version}", rates)
    step, teacher = last_step(steps, 3), last_step(steps, 2).after
    *remembered, new = by_task(step)
    expected = {
        f"distillation {TASKS[head]}": 10 * distillation(step.model, teacher, own, head)
        for head, own in enumerate(remembered)
    }
    step.assert_terms(expected | {"ranking": ranking(step.model, new if version == 1 else step.pictures)})
    assert moved_heads(step) == [0, 1, 2]


def test_gdumb_learns_from_an_equal_share_of_each_task_and_from_nothing_else(learn):
    steps = learn("gdumb", {"options.gdumb.budget": 6, "phases.network.batch_size": 6})
    seen = {(each.task, each.rating) for step in steps if step.task == 3 for each in step.pictures}
    assert sorted(task for task, _ in seen) == sorted(TASKS * 2)
    step = last_step(steps, 3)
    step.assert_terms({"ranking": ranking(step.model, step.pictures)})


@pytest.mark.parametrize(("variant", "starts_afresh"), [("gdumb", True), slow("sl", True), slow("sh-cl", False)])
def test_starting_afresh_keeps_nothing_that_was_learned(tasks, tmp_path, variant, starts_afresh):
    starts = []
    for rate in (1e-2, 1e-3):
        changes = NO_WARM_UP | {"only": [variant], "phases.network.learning_rate": rate}
        steps = tasks.learn("lwf_kg/baselines", tmp_path / str(rate), changes, count=2)
        starts.append(next(step.model for step in steps if step.task == 2))
    same = [one.equal(other) for one, other in zip(*(each.parameters() for each in starts), strict=True)]
    assert all(same) == starts_afresh


def unit(vectors):
    return vectors / vectors.norm(dim=-1, keepdim=True)


def ablated(learn, tmp_path, variant, temperature=32):
    """The last step of two tasks, and the checkpoint."""
    # A random S-CNN gives all pictures nearly one feature, and the gate needs a large factor to tell them apart.
    changes = {"options.lwf.weight": 0, "model.gate_temperature": temperature}
    step = last_step(learn(variant, changes, config="lwf_kg/ablations", count=2), 2)
    return step, LwfKgModel.from_pretrained(tmp_path / variant / "model")


def crops(pictures):
    return pixels(pictures)[:, 0]


def scnn_features(model, pictures):
    return unit(model.scnn(crops(pictures))[-1].mean((2, 3)))


def assert_gate_weights(model, pictures, distances):
    """Eq. 17. The logarithm shows small differences between the distances."""
    expected = (-model.config.gate_temperature * torch.stack(distances, dim=1)).log_softmax(1)
    torch.testing.assert_close(model(pixels(pictures)).gate_weights.log(), expected, atol=1e-4, rtol=1e-2)
    assert (expected[:, 0] - expected[:, 1]).abs().max() > 0.03


@pytest.mark.slow
def test_the_nearest_mean_gate_measures_from_each_tasks_mean_feature(learn, tasks, tmp_path):
    _, model = ablated(learn, tmp_path, "nearest-mean", temperature=1e6)
    means = [unit(scnn_features(model, tasks.of(task)).mean(0)) for task in TASKS[:2]]
    unseen = scnn_features(model, tasks.of("third"))
    assert_gate_weights(model, tasks.of("third"), [((unseen - mean) ** 2).mean(1) for mean in means])


@pytest.mark.slow
def test_the_expert_gate_measures_how_well_each_tasks_autoencoder_rebuilds_the_feature(learn, tasks, tmp_path):
    _, model = ablated(learn, tmp_path, "expert-gate", temperature=100)
    unseen = scnn_features(model, tasks.of("third"))
    errors = [((unit(gate.autoencoder(unseen).relu()) - unseen) ** 2).mean(1) for gate in model.gates]
    assert_gate_weights(model, tasks.of("third"), errors)


@pytest.mark.slow
def test_the_resnet_gate_measures_with_a_second_resnet_that_never_learns(learn, tasks, tmp_path):
    step, model = ablated(learn, tmp_path, "resnet-gate")
    assert not [name for name in step.terms["ranking"][1] if name.startswith("gate_backbone.")]
    first, second, unseen = (unit(model.gate_backbone(crops(tasks.of(task))).mean((2, 3))) for task in TASKS)
    # With as many centroids as images, each image is one.
    assert_gate_weights(
        model, tasks.of("third"), [(unseen[:, None] - each).norm(dim=2).amin(1) for each in (first, second)]
    )


@pytest.mark.slow
def test_training_with_the_gate_ranks_by_the_mixture_of_heads(learn, tmp_path):
    step, _ = ablated(learn, tmp_path, "gate-in-training")
    scores = (head_scores(step.model, step.pictures) * step.model(pixels(step.pictures)).gate_weights).sum(1)
    step.assert_terms({"ranking": fidelity(normal_cdf(scores[::2] - scores[1::2]), is_better(step.pictures)).mean()})


@pytest.mark.slow
@pytest.mark.parametrize("pooling", ["average", "bilinear"])
def test_the_other_poolings_give_the_head_the_resnets_map_alone(learn, tasks, tmp_path, pooling):
    _, model = ablated(learn, tmp_path, f"{pooling}-pooling")
    crop = torch.cat([torch.cat(list(crops(tasks.of(task))), dim=2) for task in TASKS], dim=1)[None]  # 12 positions
    positions = model.backbone(crop)[0].flatten(1)
    pooled = positions.mean(1) if pooling == "average" else (positions @ positions.T).flatten()
    cosines = torch.stack([unit(head.weight) @ unit(pooled) for head in model.heads])
    torch.testing.assert_close(model(crop).head_scores[0], cosines)
