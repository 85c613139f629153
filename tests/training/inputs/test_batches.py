"""What a batch is drawn from."""

from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from hf_ciqa.training.inputs.batches import Sampler
from hf_ciqa.training.inputs.examples import Example, Images


def images(name, size, per_epoch=None):
    return Images(name, [Example(f"{name}{number}") for number in range(size)], per_epoch=per_epoch)


def pairs_of(sampler, steps):
    rows = [row for step in steps for row in sampler.rows(step)]
    return list(zip(rows[::2], rows[1::2], strict=True))


@given(st.lists(st.tuples(st.integers(2, 30), st.integers(1, 9)), min_size=2, max_size=4), st.integers(0, 2))
def test_an_epoch_of_pooled_sets_holds_each_ones_number_of_pairs(sizes, epoch):
    sets = [images(f"set {number}", size, 8 * steps) for number, (size, steps) in enumerate(sizes)]
    steps = sum(steps for _, steps in sizes)
    pairs = pairs_of(Sampler([(sets, 8)], (0,)), range(epoch * steps, (epoch + 1) * steps))
    assert all(first[0] is second[0] for first, second in pairs)
    assert Counter(first[0].name for first, _ in pairs) == {each.name: each.per_epoch // 2 for each in sets}


def test_pooled_pairs_are_new_in_each_epoch_and_use_every_image():
    sampler = Sampler([([images("a", 20, 20), images("b", 40, 20)], 4)], (0,))
    first, second = ({(a.source, b.source) for (_, a), (_, b) in pairs_of(sampler, range(n, n + 10))} for n in (0, 10))
    assert len(first & second) < 3
    assert len({name for pair in first | second for name in pair}) == 60


def test_a_sample_for_importance_never_pairs_two_sets():
    pairs = pairs_of(Sampler([([images("a", 9), images("b", 9)], 2)], (0,), paired=True), range(20))
    assert {first[0].name + second[0].name for first, second in pairs} == {"aa", "bb"}
