"""LIQA and its baselines: each term of a step's loss, and its gradient, against the paper's equations."""

from collections import Counter
from unittest import mock

import pytest
import torch
from torch.nn.functional import logsigmoid

from hf_ciqa import LiqaModel
from tests.support.equations import TASKS, gradients, last_step, pixels, ratings
from tests.support.marks import slow

FAST_EXTRACTOR = {"phases.network.later.backbone_learning_rate": 1e-2, "options.pseudo_replay.crops": 0}


@pytest.fixture
def learn(tasks, tmp_path):
    def steps(config, variant, changes=None, count=3):
        chosen = {"only": [variant] if variant else []}
        return tasks.learn(f"liqa/{config}", tmp_path, FAST_EXTRACTOR | chosen | (changes or {}), count=count)

    return steps


@pytest.fixture
def requests():
    """What the generator was asked for, as (noise, quality, types)."""
    asked, generate = [], LiqaModel.generate
    with mock.patch.object(LiqaModel, "generate", lambda model, *given: asked.append(given) or generate(model, *given)):
        yield asked


def squared_error(first, second):
    return ((first - second) ** 2).mean()


def quality_loss(model, pictures):
    """Eq. 4"""
    return squared_error(model(pixels(pictures)).raw_scores, (ratings(pictures) - 1) / 4)


def network(model):
    return {name: each for name, each in model.named_parameters() if name.startswith(("backbone.", "head."))}


def fisher_information(model, pictures):
    each_picture = [gradients(quality_loss(model, [picture]), network(model)) for picture in pictures]
    return {name: sum(each[name] ** 2 for each in each_picture) / len(pictures) for name in network(model)}


def weighted_distance(model, importance, anchor):
    return sum(
        (importance[n] * (each - anchor.get_parameter(n).detach()) ** 2).sum() for n, each in network(model).items()
    )


@pytest.mark.parametrize(("variant", "seen"), [("fine-tuning", TASKS[2:]), ("joint", TASKS)])
def test_the_plain_baselines_differ_only_in_the_images_that_they_see(learn, variant, seen):
    steps = learn("baselines", variant)
    assert Counter(each.task for step in steps if step.task == 3 for each in step.pictures) == dict.fromkeys(
        seen, 12 // len(seen)
    )
    step = last_step(steps, 3)
    step.assert_terms({"quality": quality_loss(step.model, step.pictures)})


def test_ewc_pulls_towards_each_earlier_tasks_own_weights(learn, tasks):
    """Eq. 16. The penalties are stored as one, which differs from their sum by a constant."""
    steps = learn("baselines", "ewc")
    anchors = [last_step(steps, task).after for task in (1, 2)]
    fishers = [fisher_information(anchor, tasks.of(task)) for anchor, task in zip(anchors, TASKS, strict=False)]
    first, *_, step = (each for each in steps if each.task == 3)

    def penalty(model):
        return 5000 / 2 * sum(weighted_distance(model, *each) for each in zip(fishers, anchors, strict=True))

    constant = penalty(first.model).item() - first.terms["penalty"][0]
    step.assert_terms({"quality": quality_loss(step.model, step.pictures), "penalty": penalty(step.model) - constant})


@pytest.mark.parametrize("decay", [slow(1), 0.25])
def test_online_ewc_pulls_towards_the_latest_weights_with_every_tasks_importance(learn, tasks, decay):
    """Eq. 19"""
    steps = learn("baselines", "online-ewc", {"options.ewc.decay": decay})
    first, second = (fisher_information(last_step(steps, n).after, tasks.of(TASKS[n - 1])) for n in (1, 2))
    step, importance = last_step(steps, 3), {name: decay * first[name] + second[name] for name in first}
    penalty = 5000 * weighted_distance(step.model, importance, last_step(steps, 2).after)
    step.assert_terms({"quality": quality_loss(step.model, step.pictures), "penalty": penalty})


def test_si_protects_the_single_head_too(learn):
    """Eq. 21 to 23"""
    steps, importance = learn("baselines", "si", count=2), {}
    own = [step for step in steps if step.task == 1]
    slopes = [gradients(quality_loss(step.model, step.pictures), network(step.model)) for step in own]
    for name, start in network(own[0].model).items():
        moves = [step.state_after[name] - step.state[name] for step in own]
        path = sum(-slope[name] * move for slope, move in zip(slopes, moves, strict=True))
        importance[name] = (path.clamp(min=0) / ((own[-1].after.get_parameter(name) - start) ** 2 + 0.1)).detach()
    step = last_step(steps, 2)
    penalty = 100 * weighted_distance(step.model, importance, own[-1].after)
    step.assert_terms({"quality": quality_loss(step.model, step.pictures), "penalty": penalty})


def auxiliary_answers(model, features, types):
    answers = torch.cat([head(model.standardise(features)) for head in model.auxiliary_heads], dim=1)
    return answers[range(len(types)), types].sigmoid()


@pytest.mark.parametrize(
    ("config", "variant", "terms"),
    [
        ("paper", "", {"quality", "distillation", "replay"}),
        slow("ablations", "no-split-and-merge", {"quality", "distillation", "replay"}),
        slow("ablations", "no-distillation", {"quality", "replay"}),
        slow("ablations", "no-replay", {"quality", "distillation"}),
        slow("baselines", "joint-with-replay", {"quality", "replay"}),
    ],
)
def test_pseudo_replay_holds_the_features_and_the_answers_for_generated_ones(learn, requests, config, variant, terms):
    steps = learn(config, variant, {"phases.auxiliary.learning_rate": 1e-2})
    step, teacher = last_step(steps, 3), [each for each in steps if each.task == 2][-1].after
    assert {each.task for step in steps if step.task == 3 for each in step.pictures} == set(
        TASKS if variant == "joint-with-replay" else TASKS[2:]
    )
    moved = step.model.features(pixels(step.pictures)) - teacher.features(pixels(step.pictures)).detach()
    expected = {
        "quality": quality_loss(step.model, step.pictures),
        "distillation": 0.001 * (moved**2).sum(1).sqrt().mean(),  # Eq. 2
    }
    if "replay" in terms:  # Eq. 3, or Eq. 26
        noise, quality, types = [each for each in requests if len(each[0]) == 1400][-1]
        with torch.no_grad():
            generated = teacher.generate(noise, quality, types)
            split = auxiliary_answers(teacher, generated, types)
            labels = teacher.quality(generated) if variant == "no-split-and-merge" else split
        expected["replay"] = 10 * squared_error(step.model.quality(generated), labels)
    step.assert_terms({name: expected[name] for name in terms})


@pytest.mark.parametrize(
    ("variant", "size", "even_bands", "even_types"),
    [
        slow("sampling-random", 1400, False, False),
        slow("sampling-quality", 1400, True, False),
        slow("sampling-type", 1400, False, True),
        ("buffer-350", 350, True, True),
        *(slow(f"buffer-{size}", size, True, True) for size in (700, 2800)),
    ],
)
def test_a_step_replays_as_many_features_as_its_variant_says_and_as_evenly(
    learn, requests, variant, size, even_bands, even_types
):
    short = {"phases.generator.epochs": 0, "phases.auxiliary.epochs": 0, "phases.network.steps_per_epoch": 1}
    learn("ablations", variant, short | {"stream": ["first+second", "third"]})
    _, quality, types = requests[0]
    assert len(quality) == size
    assert ((quality * 5).long().bincount().tolist() == [size // 5] * 5) == even_bands
    assert (types.bincount().tolist() == [size // 2] * 2) == even_types


def test_the_generator_and_the_discriminator_each_learn_from_their_own_terms(learn, tasks, requests):
    """Eq. 7 to 13, with the signs and the quality terms as the paper's text has them."""
    changes = {"phases.generator.learning_rate": 1e-2, "options.pseudo_replay.generator_pace": 1}
    steps = learn("paper", "", changes | {"phases.generator.batch_size": 10}, count=2)
    step, teacher = last_step(steps, 2, "generator"), last_step(steps, 1, "auxiliary").after
    model, (new, _, old) = step.model, [each for each in requests if len(each[0]) == 10][-3:]
    (_, quality, types), old_types = new, old[2]
    assert (types.tolist(), old_types.tolist()) == ([1] * 10, [0] * 10)

    features = model.features(pixels(tasks.of("second"))).detach()
    real = features[(quality[:, None] - (ratings(tasks.of("second")) - 1) / 4).abs().argmin(1)]
    real_quality, real_logit = model.discriminator(model.standardise(real), types)
    fake_quality, fake_logit = model.discriminator(model.standardise(model.generate(*new)), types)
    before = teacher.standardise(teacher.generate(*old)).detach()
    verdicts, earlier = (torch.stack(each.discriminator(before, old_types)) for each in (model, teacher))
    step.assert_terms(
        {
            "discriminator": (-(logsigmoid(real_logit) + logsigmoid(-fake_logit)).mean(), "discriminator."),
            "real quality": (squared_error(real_quality, quality), "discriminator."),
            "discriminator alignment": (3 * squared_error(verdicts, earlier.detach()), "discriminator."),
            "generator": (-logsigmoid(fake_logit).mean(), "generator."),
            "generated quality": (squared_error(fake_quality, quality), "generator."),
            "generator alignment": (3 * squared_error(model.standardise(model.generate(*old)), before), "generator."),
        }
    )
