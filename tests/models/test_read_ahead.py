import threading
from types import SimpleNamespace

import pytest

from hf_ciqa.models import read_ahead as module
from hf_ciqa.models.read_ahead import read_ahead


def always(_):
    return True


def test_sources_are_read_while_a_result_is_in_use():
    read_later = threading.Event()
    results = read_ahead(lambda n: n == 4 and read_later.set(), range(20), can_wait=always, workers=1, depth=4)
    next(results)
    assert read_later.wait(60)


def test_large_sources_do_not_pile_up_before_their_decoders(monkeypatch):
    monkeypatch.setattr(module, "_MOST_SOURCE_BYTES", 250)
    taken = []
    sources = (taken.append(number) or {"bytes": bytes(100)} for number in range(20))
    results = read_ahead(len, sources, can_wait=always, workers=4, depth=16)
    assert max(len(taken) - done for done, _ in enumerate(results)) == 3


@pytest.mark.parametrize("can_wait", [always, lambda number: number % 3 > 0, lambda _: False])
def test_large_results_do_not_pile_up_and_keep_their_order(monkeypatch, can_wait):
    monkeypatch.setattr(module, "_MOST_RESULT_BYTES", 300)
    made = []

    def read(number):
        made.append(number)
        return SimpleNamespace(number=number, nbytes=100)

    results = read_ahead(read, range(200), can_wait=can_wait, workers=2, depth=100)
    order, ahead = zip(*((each.number, len(made) - done) for done, each in enumerate(results)), strict=True)
    assert order == tuple(range(200))
    assert max(ahead) <= 3 + 2 + 2  # the limit, each worker's own, the caller's own and the one in use


def test_threads_that_are_held_back_end_with_the_stream(monkeypatch):
    monkeypatch.setattr(module, "_MOST_RESULT_BYTES", 1)
    before, go = set(threading.enumerate()), threading.Event()

    def sources():
        yield from range(20)
        go.set()

    results = read_ahead(
        lambda _: go.wait(60) and SimpleNamespace(nbytes=9), sources(), can_wait=always, workers=3, depth=30
    )
    next(results)
    workers = set(threading.enumerate()) - before
    results.close()
    for each in workers:
        each.join(60)
    assert len(workers) == 3 and not any(each.is_alive() for each in workers)
