import numpy as np

import dynhedge as dh
from dynhedge.dynamic import benchmark_risk_by_path
from tests.cases import assert_within_errors, problem


def test_its_mean_square_is_the_exact_variance():
    squares = benchmark_risk_by_path(problem(), 4000, 1, 52) ** 2
    exact = dh.evaluate(problem(), [dh.Benchmark()]).summary()["std_formula"].item()
    assert_within_errors(squares.mean(), squares.std() / np.sqrt(len(squares)), exact**2)


def test_it_is_rates_that_spread_it_over_the_paths():
    moving, still = (
        np.quantile(benchmark_risk_by_path(problem(**rates), 1000, 1, 4), [0.01, 0.99])
        for rates in ({}, {"rates": ["0"]})
    )
    assert moving[1] / moving[0] > 3
    assert still[1] / still[0] < 1.05
