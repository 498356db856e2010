"""What the kernel leaves out must change nothing."""

import numpy as np
import pytest

import dynhedge as dh
from dynhedge.dynamic.simulation import _market_writer, _trading_writer
from tests import cases

SWAP = dh.SurvivorSwap(population="reference", age=60, maturity=8)
MATURING = [dh.Bond(maturity=4), cases.BOND, cases.longevity_bond(6), SWAP]


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("instruments", [None, MATURING])
@pytest.mark.filterwarnings("ignore::dynhedge.InputWarning")
def test_strategies_that_share_their_bonds_gain_what_each_would_alone(
    instruments, continuous, monkeypatch
):
    rules = [*cases.SIX, dh.Constrained(every=0.7), *[dh.Band(width=0.1)] * (not continuous)]
    problem, groups = cases.problem(instruments=instruments), []
    options = {"paths": 200, "steps_per_year": 4, "continuous_bonds": continuous}
    find = _trading_writer.groups_sharing_bonds
    monkeypatch.setattr(
        _trading_writer, "groups_sharing_bonds", lambda s: groups.extend(find(s)) or find(s)
    )
    together = dh.simulate(problem, rules, **options).errors().to_numpy()
    assert len(groups[0]) >= 5
    monkeypatch.setattr(_trading_writer, "groups_sharing_bonds", lambda _: [])
    alone = dh.simulate(problem, rules, **options).errors().to_numpy()
    assert together == pytest.approx(alone, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("shift", [0, -3])
def test_mortality_is_watched_wherever_it_can_turn_negative(shift, monkeypatch):
    def share():
        problem = cases.problem(
            book=dh.exponential_factors([1e-4, 6e-4 if shift else 2e-3, 1e-6], cases.DECAYS)
        )
        world = dh.TrueModel(trend_shift=shift)
        return dh.simulate(problem, dh.Static(), paths=4000, true_model=world).negative_mortality

    with_short_cut = share()
    monkeypatch.setattr(_market_writer, "_OUT_OF_REACH", 1e6)
    assert 0 < with_short_cut == share()


def test_the_reach_of_a_state_is_that_of_its_recursion():
    generator = np.random.default_rng(0)
    step = _market_writer._Step(
        *(generator.normal(0, 0.5, s) for s in [(11, 3, 3), (11, 3, 2), (11, 3)])
    )
    loadings, mean, covariance, wanted = (
        generator.normal(size=(11, 3)),
        np.zeros(3),
        np.zeros((3, 3)),
        [],
    )
    for transition, shock, drift, row in zip(*step, loadings, strict=True):
        mean, covariance = (
            transition @ mean + drift,
            transition @ covariance @ transition.T + shock @ shock.T,
        )
        wanted.append(row @ mean - _market_writer._OUT_OF_REACH * np.sqrt(row @ covariance @ row))
    assert step.lowest(loadings) == pytest.approx(wanted)
