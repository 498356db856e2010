import numpy as np
import pytest

from dynhedge import _sampling


@pytest.mark.parametrize(
    ("statistic", "exact"),
    [
        (_sampling.mean, 1),
        (_sampling.standard_deviation, 1),
        (lambda samples: _sampling.quantile(samples, 0.95), np.log(20)),
        (lambda samples: _sampling.tail_mean(samples, 0.95), np.log(20) + 1),
    ],
)
def test_standard_errors_are_the_spread_over_repeats_of_a_skewed_law(statistic, exact):
    repeats = np.random.default_rng(0).exponential(size=(1000, 4000))
    estimate = _sampling.Estimate(*np.transpose([statistic(samples) for samples in repeats]))
    assert estimate.value.mean() == pytest.approx(exact, rel=5e-3)
    assert estimate.error.mean() == pytest.approx(estimate.value.std(), rel=0.08)
