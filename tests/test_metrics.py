import numpy as np
import pytest
from scipy import optimize, stats

from hf_ciqa import metrics
from hf_ciqa.models.errors import InputError


def four(x, b1, b2, b3, b4):
    return b2 + (b1 - b2) / (1 + np.exp(-(x - b3) / abs(b4)))


def five(x, b1, b2, b3, b4, b5):
    return b1 * (0.5 - 1 / (1 + np.exp(b2 * (x - b3)))) + b4 * x + b5


@pytest.fixture
def rated():
    generator = np.random.default_rng(1)
    scores = generator.uniform(1, 5, 200).round(1)
    return scores, (four(scores, 90, 10, 3.2, 0.4) + 3 * scores + generator.normal(0, 8, 200)).round()


@pytest.mark.parametrize(("curve", "start"), [(four, [100, 10, 3, 1]), (five, [80, 2, 3, 0, 50])])
def test_correlations_match_scipy(rated, curve, start):
    x, y = rated
    fitted = curve(x, *optimize.curve_fit(curve, x, y, start)[0])
    result = metrics.correlations(x, y, logistic=len(start))
    assert result["srcc"] == pytest.approx(np.corrcoef(stats.rankdata(x), stats.rankdata(y))[0, 1])
    assert result["krcc"] == pytest.approx(stats.kendalltau(x, y).statistic)
    assert result["plcc"] == pytest.approx(stats.pearsonr(fitted, y).statistic, abs=1e-6)
    assert result["rmse"] == pytest.approx(np.sqrt(np.mean((fitted - y) ** 2)), abs=1e-5)
    turned = metrics.correlations(-1e-4 * x, y, logistic=len(start), bootstrap=False)
    assert (-turned["srcc"], turned["rmse"]) == pytest.approx((result["srcc"], result["rmse"]))


def test_the_interval_is_that_of_a_plain_bootstrap(rated):
    x, y = rated
    generator = np.random.default_rng(0)
    chosen = np.array([generator.integers(200, size=200) for _ in range(metrics.BOOTSTRAP_DRAWS)])
    draws = stats.pearsonr(stats.rankdata(x[chosen], axis=1), stats.rankdata(y[chosen], axis=1), axis=1).statistic
    assert metrics.correlations(x, y)["srcc_interval"] == pytest.approx(np.percentile(draws, [2.5, 97.5]))


@pytest.mark.parametrize(
    ("scores", "note"),
    [([3] * 4, "all scores are equal"), ([1, 2, np.nan, 4], "not finite"), ([1, 3, 2, 4], "fit failed")],
)
def test_what_cannot_be_computed_says_so(scores, note):
    result = metrics.correlations(scores, [1, 2, 3, 4])
    assert (result["plcc"], result["rmse"]) == (None, None)
    assert note in result["note"]


def test_continual_indices():
    indices = metrics.continual_indices([[0.9], [0.7, 0.8], [0.6, 0.5, 0.4]], [[1], [0.9, 1], [0.8, 0.6, 1]])
    assert indices.pop("PSI") == pytest.approx([0.95, 0.85, 0.55])
    assert indices == pytest.approx({"mSRCC": 0.5, "mPI": 0.7, "mSI": 2.6 / 3, "mPSI": 2.35 / 3})
    undefined = metrics.continual_indices([[0.9], [None, 0.7]], [[], [float("nan")]])
    assert undefined == {"mSRCC": None, "mPI": 0.8, "mSI": None, "mPSI": None, "PSI": [0.95, None]}


def test_forgetting_is_measured_from_the_best_earlier_result():
    indices = metrics.lifelong_indices([{"a": 0.6}, {"a": -0.8, "b": 0.4}, {"a": 0.5, "b": 0.3, "c": 0.7}])
    assert indices["correlation"] == pytest.approx([0.6, 0.6, 0.5])
    assert indices["forgetting"] == pytest.approx([0, -0.2, 0.2])
    assert (indices["mean_correlation"], indices["mean_forgetting"]) == pytest.approx((1.7 / 3, 0))


def test_coral_compares_covariances_and_ignores_means():
    a, b = np.array([[1, 1], [-1, -1], [0, 0]]), np.array([[1, -1], [-1, 1], [0, 0]])
    assert metrics.coral_distance(a, b + 7) == pytest.approx((2**2 + 2**2) / 16)
    assert metrics.coral_distance(a, a + 7) == 0


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (metrics.correlations, ([1, 2], [1, 2, 3])),
        (metrics.continual_indices, ([[1], [1]], [[], [1]])),
        (metrics.lifelong_indices, ([{"a": 1}, {"b": 1}],)),
        (metrics.coral_distance, ([[1, 2]], [[1, 2], [3, 4]])),
    ],
)
def test_mismatched_shapes_are_refused(function, arguments):
    with pytest.raises(InputError):
        function(*arguments)


def rated_by_reference(generator, references, each):
    """Two equally good models, each of which errs alike on all the images of a reference."""
    groups = np.repeat(np.arange(references), each)
    ratings = generator.normal(size=len(groups))
    errors = generator.normal(size=(2, references))[:, groups] + generator.normal(size=(2, len(groups)))
    return ratings + 0.4 * errors, ratings, [f"reference {group}" for group in groups]


def test_a_difference_is_that_of_scipys_bootstrap_over_references():
    (first, second), ratings, groups = rated_by_reference(np.random.default_rng(0), 12, 8)

    def difference(drawn):
        images = (8 * drawn[:, None] + np.arange(8)).ravel()
        return np.subtract(*(stats.spearmanr(each[images], ratings[images]).statistic for each in (first, second)))

    np.random.seed(0)
    error = stats.bootstrap((np.arange(12),), difference, n_resamples=1000, method="percentile").standard_error
    expected, reach = difference(np.arange(12)), 2.201 * error * (12 / 11) ** 0.5
    (found,) = metrics.srcc_differences([first, second], ratings, groups)
    assert found["difference"] == pytest.approx(expected)
    assert np.subtract(found["interval"], expected) == pytest.approx([-reach, reach], rel=0.08)
    assert found["p_value"] == pytest.approx(2 * stats.t.sf(2.201 * abs(expected) / reach, 11), abs=0.03)


def test_only_resampling_references_keeps_false_alarms_rare(monkeypatch):
    monkeypatch.setattr(metrics, "BOOTSTRAP_DRAWS", 40)
    generator = np.random.default_rng(0)
    trials = [rated_by_reference(generator, 8, 30) for _ in range(150)]
    by_reference = [metrics.srcc_differences(*trial)[0]["p_value"] < 0.05 for trial in trials]
    by_image = [metrics.srcc_differences(*trial[:2])[0]["p_value"] < 0.05 for trial in trials]
    assert np.mean(by_reference) < 0.08 < 0.2 < np.mean(by_image)


def test_an_interval_widens_with_references_but_not_with_a_single_one():
    (scores, _), ratings, groups = rated_by_reference(np.random.default_rng(0), 6, 40)
    alone, by_reference, single, unnamed = (
        metrics.correlations(scores, ratings, groups=each)["srcc_interval"]
        for each in (None, groups, ["one"] * 240, [None] * 240)
    )
    assert by_reference[0] < alone[0] < alone[1] < by_reference[1] < 1
    assert single == unnamed == alone


def test_equal_rankings_do_not_differ_and_constant_scores_have_no_test(rated):
    x, y = rated
    same, undefined, _ = metrics.srcc_differences([x, 2 * x, 0 * x], y)
    assert same == {"difference": 0, "interval": [0, 0], "p_value": 1}
    assert undefined == {"difference": None, "interval": None, "p_value": None}
