"""Many payments as a few claims that behave as they do, to a stated tolerance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import qr, solve_triangular

from dynhedge._base.quadrature import SAME_DATE, Mesh, gauss_legendre, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints
from dynhedge.market.contracts._claims import Claims
from dynhedge.market.model import Cohort

NODE_TOLERANCE = 1e-5
"""The relative error allowed in a liability's exposures, and in its value under large shocks.
Ordinary shocks fare far better: standard deviations come out within a few parts in a million."""
KINKED_NODE_TOLERANCE = 3e-4
"""The same for the exposure to mortality of a frequent payment, if that comes from a table."""
SKELETON_TOLERANCE = 1e-8
"""The error allowed in the value of many cohorts on trial paths, relative to that value."""
KINKED_SKELETON_TOLERANCE = 2e-5
"""The same under volatilities from tables, or local shocks, whose kinks no few claims can follow.
Such a model leaves a risk that is many times this, whatever is held."""
_MOST_NODES = 48
_NODE_COUNTS = (range(3, 10), range(10, 26), range(26, _MOST_NODES + 1))
_NODES_IN_A_BUCKET = (range(2, 4), range(4, 9))
_STRESS = 4.0  # standard deviations
MANY_COHORTS = 5
_TRIAL_PATHS = (600, 1500)  # the second if the first are too few
_PATHS_A_CLAIM = 3  # with fewer, the weights would fit the trial paths by luck
_MOST_LOPSIDED = 0.45  # past this, a stretch's payments crowd into one end and need their own dates


class Sampling(NamedTuple):
    """How continuous payments are sampled.

    Attributes:
        nodes: The dates of the samples.
        weights: The time that each stands for.
        cuts: The edges of the short stretches into which the time before the horizon is cut.
    """

    nodes: Floats
    weights: Floats
    cuts: Floats

    def stretches(self, dates: Floats) -> Ints:
        """For each date that is a sample before the horizon, its stretch, from 1; or else −1."""
        is_sample = np.isin(np.round(dates / SAME_DATE), np.round(self.nodes / SAME_DATE))
        is_early = dates < self.cuts.max(initial=0)
        return np.where(is_sample & is_early, np.searchsorted(self.cuts, dates), -1)


def along_maturities(claims: Claims, horizon: float, sampling: Sampling | None = None) -> Claims:
    """Payments of one shape, netted, with each smooth run of them replaced by a Gauss rule.

    `sampling` tells which of them stand for a continuous payment.
    """
    observed = claims.observed if claims.cohorts else claims.maturities
    later = observed > horizon + SAME_DATE
    lags = np.round((claims.maturities - observed) / SAME_DATE)
    stretches = np.full(len(claims), -1)
    if sampling is not None:
        stretches = sampling.stretches(claims.maturities)
    parts = [claims[~later & (stretches < 0) & (claims.values != 0)]]
    for one_way in (claims.values > 0, claims.values < 0):
        # A payment's volatility has a kink when it falls due, so before the horizon no one
        # polynomial serves: short stretches get two claims each.
        for stretch in np.unique(stretches[one_way & (stretches >= 0)]):
            assert sampling is not None
            start, end = sampling.cuts[stretch - 1 : stretch + 1]
            parts.append(_two_claims(claims[one_way & (stretches == stretch)], start, end))
        for lag in np.unique(lags[one_way & later]):
            parts.append(_fewest_nodes(claims[one_way & later & (lags == lag)], horizon))
    return Claims.joined(claims.model, parts)


def _two_claims(samples: Claims, start: float, end: float) -> Claims:
    """Two claims with the value and the mean date of one stretch's samples.

    They fall on the stretch's own Gauss nodes. Every cohort then pays on the same few dates, which
    matters because the engines take a step to each date.
    """
    dates, _ = gauss_legendre(np.array(start), np.array(end), 2)
    total = samples.values.sum()
    share_of_second = (samples.values @ samples.maturities / total - dates[0]) / np.ptp(dates)
    if len(samples) <= 2 or abs(share_of_second - 0.5) > _MOST_LOPSIDED:
        return _gauss_rules(samples, [2])[0]
    lags = samples.maturities[0] - samples.dates[0]
    values = total * np.array([1 - share_of_second, share_of_second])
    return Claims(samples.model, samples.shapes[:2], dates[:, None] - lags, values)


def with_few_couples(claims: Claims) -> Claims:
    """Spouses' claims, with one couple for each cohort of members and population of spouses.

    Let X be a claim's price, relative to time 0. A couple (member, spouse) moves as

        X(member, typical spouse) + X(spouse) − X(typical spouse).

    That is exact in the first order of the shocks. What it misses of the second is in proportion to
    the spouse's years from the typical age, which is their mean, so over a cohort it cancels.
    """
    groups: dict[tuple[Any, str], dict[Cohort, Claims]] = {}
    parts = []
    for shape, members in claims.by_shape.items():
        if len(shape) == 3 and isinstance(spouse := shape[2][0], Cohort):
            groups.setdefault((shape[1], spouse.population), {})[spouse] = claims[members]
        else:
            parts.append(claims[members])
    for ((member, power), _), couples in groups.items():
        sizes = np.array([np.abs(each.values).sum() for each in couples.values()]) + 1e-300
        mean_age = sizes @ [spouse.age for spouse in couples] / sizes.sum()
        typical = min(couples, key=lambda spouse: abs(spouse.age - mean_age))
        parts.append(couples.pop(typical))
        last = parts[-1].maturities.max()
        for spouse, own in couples.items():
            # Past the typical couple's last payment, others stay as they are if they still matter.
            is_late = own.maturities > last + SAME_DATE
            stays = is_late & (np.abs(own.values) > SKELETON_TOLERANCE * sizes.sum())
            dates, values = own.maturities[~is_late], own.values[~is_late]
            parts += [
                own[stays],
                Claims.of(own.model, own.maturities, (spouse, own.maturities, 1)).worth(
                    own.values * ~stays
                ),
                Claims.of(own.model, dates, (member, dates, power), (typical, dates, 1)).worth(
                    values
                ),
                Claims.of(own.model, dates, (typical, dates, 1)).worth(-values),
            ]
    return Claims.joined(claims.model, parts).merged()


def across_cohorts(claims: Claims, horizon: float) -> Claims:
    """Several cohorts' claims, reweighted so that most can be dropped.

    Few factors drive them all, so their values are nearly linearly dependent. Each year's
    payments, and those past the horizon, keep their own total.
    """
    years = np.ceil(claims.maturities - SAME_DATE)
    years[claims.maturities > horizon + SAME_DATE] = np.inf
    parts = [claims[years == year] for year in np.unique(years)]
    return Claims.joined(claims.model, [_skeleton(part, horizon) for part in parts])


def _fewest_nodes(claims: Claims, horizon: float) -> Claims:
    def probes(part: Claims) -> Floats:
        exposure = np.concatenate(part.exposures([0.0, horizon]), axis=-1)
        stress = np.clip(_STRESS * np.sqrt(horizon) * exposure, -50, 50)
        return np.concatenate([exposure, np.exp(stress), np.exp(-stress)], axis=-1)

    exact = probes(claims)
    target, scale = claims.values @ exact, np.abs(claims.values) @ np.abs(exact)
    are_few = len(claims) <= 2 * _MOST_NODES  # so few that they can stay as they are
    is_kinked = _is_kinked(claims)
    by_factor = np.full(len(claims.model.price_of_risk), NODE_TOLERANCE)
    if is_kinked and not are_few:
        by_factor[claims.model.blocks["mortality"]] = KINKED_NODE_TOLERANCE
    tolerance = np.tile(by_factor, len(target) // len(by_factor))
    stages: Sequence[range] = _NODE_COUNTS[:-1] if is_kinked else _NODE_COUNTS
    pieces = _by_bucket(claims)
    if len(pieces) > 1:
        stages = _NODES_IN_A_BUCKET
    for counts in stages:  # several at a time, since each call for exposures is dear
        rules = _piecewise_rules(pieces, counts)
        found = np.split(probes(Claims.joined(claims.model, rules)), np.cumsum([*map(len, rules)]))
        for rule, probed in zip(rules, found, strict=False):
            errors = np.abs(rule.values @ probed - target)
            if (errors <= tolerance * scale).all():
                return rule
    if are_few or not claims.cohorts:
        return claims
    # No one polynomial serves, so each year gets its own.
    years = np.floor(claims.maturities)
    rules = [_gauss_rules(claims[years == year], [2])[0] for year in np.unique(years)]
    return Claims.joined(claims.model, rules)


def _by_bucket(claims: Claims) -> list[Claims]:
    """Return the claims split at the edges of the rates' buckets, where their exposures bend."""
    buckets = np.searchsorted(claims.model.bucket_edges, claims.maturities - SAME_DATE)
    return [claims[buckets == bucket] for bucket in np.unique(buckets)]


def _piecewise_rules(pieces: Sequence[Claims], counts: Sequence[int]) -> list[Claims]:
    """Return, for each count, the claims of a Gauss rule with so many nodes on each piece."""
    by_piece = [_gauss_rules(piece, counts) for piece in pieces]
    rules = []
    for i in range(max(map(len, by_piece))):
        # A short piece runs out of rules, and its last one is its own claims.
        parts = [own[min(i, len(own) - 1)] for own in by_piece]
        rules.append(Claims.joined(pieces[0].model, parts))
    return rules


def _gauss_rules(claims: Claims, counts: Sequence[int]) -> list[Claims]:
    """Gauss's rules in maturity, by Golub and Welsch, for values that are all of one sign.

    The kinks of the initial curves lie in the values, so they cost no accuracy.
    """
    dates, values = claims.maturities, claims.values
    fewer = [count for count in counts if count < len(dates)]
    rules = []
    if fewer:
        scaled = 2 * (dates - dates.min()) / np.ptp(dates) - 1
        weighted = np.sqrt(values / values.sum())[:, None] * legvander(scaled, fewer[-1] - 1)
        orthonormal = np.linalg.qr(weighted).Q
        jacobi = orthonormal.T @ (dates[:, None] * orthonormal)
        lags = dates[0] - claims.dates[0]  # of each term behind the payment, which all share
    for count in fewer:
        nodes, vectors = np.linalg.eigh(jacobi[:count, :count])
        weights = values.sum() * vectors[0] ** 2
        rules.append(Claims(claims.model, claims.shapes[:count], nodes[:, None] - lags, weights))
    return rules + [claims] * (len(fewer) < len(counts))


def _skeleton(claims: Claims, horizon: float) -> Claims:
    """An interpolative decomposition of the claims' values on trial paths.

    Prices are martingales under Q, so to match them at the horizon is to match them before it.
    """
    if len(claims.cohorts) < MANY_COHORTS:
        return claims
    end = min(max(claims.maturities.max(), 1e-3), horizon)
    mesh = Mesh(subdivided(merged_dates([np.arange(end)], 0, end), end / 6), order=4)
    roots = np.hstack(list(mesh.roots(claims.exposures(mesh.points))))
    is_kinked = _is_kinked(claims) or len(claims.model.bucket_edges)
    tolerance = KINKED_SKELETON_TOLERANCE if is_kinked else SKELETON_TOLERANCE
    for paths in _TRIAL_PATHS:
        trials = _values_on_trial_paths(claims, roots, paths)
        if trials is None:
            break
        upper, order = qr(trials, mode="r", pivoting=True)
        total = upper.sum(axis=1)
        left_out = np.sqrt(np.cumsum(total[::-1] ** 2)[::-1] / paths)
        rank = max(int((left_out > tolerance * np.abs(claims.values).sum()).sum()), 1)
        if rank >= len(claims):
            break
        if rank * _PATHS_A_CLAIM <= paths:
            kept = claims[order[:rank]]
            values = kept.values * solve_triangular(upper[:rank, :rank], total[:rank])
            values[0] += claims.values.sum() - values.sum()
            return kept.worth(values)
    return claims


def _values_on_trial_paths(claims: Claims, roots: Floats, paths: int) -> Floats | None:
    """Return a row for time 0, which weighs most, and one for each path of rather large shocks.

    It is None for volatilities so large that the engines will refuse them, and say why.
    """
    shocks = 1.5 * np.random.default_rng(0).standard_normal((paths, roots.shape[1]))
    logs = shocks @ roots.T - (roots**2).sum(axis=1) / 2
    if not np.abs(logs).max() < 200:
        return None
    trials = np.vstack([np.full(len(claims), 100.0), np.exp(logs)]) * claims.values
    trials[1:] /= np.abs(trials[1:]).sum(axis=1, keepdims=True) / np.abs(claims.values).sum()
    return trials


def _is_kinked(claims: Claims) -> bool:
    return any(claims.model.process(cohort).has_tables for cohort in claims.cohorts)
