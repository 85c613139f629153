"""Which pictures are offered."""

import doctest

import numpy as np
import pytest

from hf_ciqa.rating import choice, pictures
from hf_ciqa.rating.session import POOL_SIZE
from tests.support.rating import answer_next, session_in


@pytest.mark.parametrize("module", [choice, pictures])
def test_the_examples_hold(module):
    failed, attempted = doctest.testmod(module, verbose=False)
    assert attempted and not failed


def test_without_features_the_pictures_are_spread_over_the_subfolders(folder, output, tmp_path):
    for day in range(10):
        (tmp_path / "days" / str(day)).mkdir(parents=True)
        for number in range(50):
            (tmp_path / "days" / str(day) / f"{number}.png").hardlink_to(folder / "0.png")
    with session_in(tmp_path / "days", output) as session:
        assert len(session.pool()) == POOL_SIZE
        assert {answer_next(session, 3)[0] for _ in range(20)} == set("0123456789")


def test_with_features_every_kind_comes_before_any_comes_twice(folder, output):
    kinds = [0] * 28 + [1, 2, 3, 4] * 3
    rows = 1000 + 10 * np.eye(5)[kinds] + np.random.default_rng(0).normal(0, 0.3, (40, 5))
    with session_in(folder, output) as session:
        session.features = {str(folder / f"{number}.png"): row for number, row in enumerate(rows.astype("float32"))}
        offered = [kinds[int(answer_next(session, rating).partition(".")[0])] for rating in (3, None, 3, 3, 3)]
    assert (offered[0], sorted(offered)) == (0, [0, 1, 2, 3, 4])


def test_each_readable_picture_comes_once_and_the_others_are_counted(folder, caplog):
    (folder / "empty.jpg").touch()
    (folder / "cut.png").write_bytes((folder / "0.png").read_bytes()[:500])
    with session_in(folder, folder / "out") as session:
        names = {answer_next(session, None) for _ in range(40)}
        assert (len(names), session.offer_another()) == (40, False)
        assert (session.view()["unreadable"], session.view()["hasMore"], len(caplog.messages)) == (2, False, 2)
        session.offer_skipped_again()
    (folder / "out" / "plot.png").hardlink_to(folder / "0.png")
    with session_in(folder, folder / "out") as session:
        assert len(session.pool()) == 42
