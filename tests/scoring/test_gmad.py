from itertools import combinations

from hypothesis import given
from hypothesis import strategies as st

from hf_ciqa.scoring.gmad import gmad_pairs

tenths = st.integers(10, 50)


def test_a_worked_example():
    defender = [4.0, 1.0, 1.1, 2.0, 4.1, 4.05, 1.05, 5.0]
    attacker = [2.0, 3.0, 1.0, 5.0, 4.5, 3.0, 2.0, 1.0]
    assert gmad_pairs(defender, attacker, levels=2, pairs=2, tolerance=0.1) == [(0, 2, 1), (1, 0, 4)]


@given(st.lists(st.tuples(tenths, tenths), max_size=25), st.integers(0, 5))
def test_each_pair_is_the_widest_left_by_an_exhaustive_search(images, tolerance):
    defender, attacker = ([image[role] / 10 for image in images] for role in (0, 1))
    found = gmad_pairs(defender, attacker, levels=1, pairs=30, tolerance=tolerance / 10)
    left = dict(enumerate(images))

    def widest():
        alike = [(a, b) for a, b in combinations(left.values(), 2) if abs(a[0] - b[0]) <= tolerance]
        return max((abs(a[1] - b[1]) for a, b in alike), default=0)

    for _, worse, better in found:
        assert abs(left[worse][0] - left[better][0]) <= tolerance < left[better][1] - left[worse][1] == widest()
        del left[worse], left[better]
    assert widest() <= tolerance
