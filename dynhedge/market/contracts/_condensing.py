"""Many payments as a few claims that behave as they do, to a stated tolerance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import qr, solve_triangular

from dynhedge._base.quadrature import SAME_DATE, Mesh, gauss_legendre, merged_dates, subdivided
from dynhedge._base.types import Floats, Ints
from dynhedge.market.contracts._claims import Claims
from dynhedge.market.model import Cohort, Curve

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
MANY_COHORTS = 5
"""The fewest cohorts whose claims are condensed across cohorts."""

# The numbers of nodes to try. They come in batches, since each call for exposures is dear.
_MOST_NODES = 48
_NODE_COUNTS = (range(3, 10), range(10, 26), range(26, _MOST_NODES + 1))
_KINKED_NODE_COUNTS = _NODE_COUNTS[:-1]
_NODES_IN_A_BUCKET = (range(2, 4), range(4, 9))

_STRESS = 4.0  # standard deviations
_MOST_LOPSIDED = 0.45  # past this, a stretch's payments crowd into one end and need their own dates
_NO_STRETCH = -1

_TRIAL_PATHS = (600, 1500)  # the second if the first are too few
_TRIAL_SHOCK = 1.5  # times the size of ordinary shocks
_WEIGHT_OF_TIME_ZERO = 100.0  # against 1 for a trial path
_PATHS_A_CLAIM = 3  # with fewer, the weights would fit the trial paths by luck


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
        """Return the stretch, from 1, of each date that is a sample before the horizon; else −1."""
        is_sample = np.isin(np.round(dates / SAME_DATE), np.round(self.nodes / SAME_DATE))
        is_early = dates < self.cuts.max(initial=0)
        return np.where(is_sample & is_early, np.searchsorted(self.cuts, dates), _NO_STRETCH)


def along_maturities(claims: Claims, horizon: float, sampling: Sampling | None = None) -> Claims:
    """Return netted payments of one shape, with each smooth run of them replaced by a Gauss rule.

    `sampling` tells which of them stand for a continuous payment.
    """
    observed = claims.observed if claims.cohorts else claims.maturities
    is_past_horizon = observed > horizon + SAME_DATE
    lags = np.round((claims.maturities - observed) / SAME_DATE)
    if sampling is None:
        stretches = np.full(len(claims), _NO_STRETCH)
    else:
        stretches = sampling.stretches(claims.maturities)
    is_sample = stretches != _NO_STRETCH

    parts = [claims[~is_past_horizon & ~is_sample & (claims.values != 0)]]
    for has_sign in (claims.values > 0, claims.values < 0):  # a Gauss rule needs one sign
        # A payment's volatility has a kink when it falls due, so before the horizon no one
        # polynomial serves: short stretches get two claims each.
        for stretch in np.unique(stretches[has_sign & is_sample]):
            assert sampling is not None
            start, end = sampling.cuts[stretch - 1 : stretch + 1]
            parts.append(_two_claims(claims[has_sign & (stretches == stretch)], start, end))
        for lag in np.unique(lags[has_sign & is_past_horizon]):
            run = claims[has_sign & is_past_horizon & (lags == lag)]
            parts.append(_fewest_nodes(run, horizon))
    return Claims.joined(claims.model, parts)


def _two_claims(samples: Claims, start: float, end: float) -> Claims:
    """Return two claims with the value and the mean date of one stretch's samples.

    They fall on the stretch's own Gauss nodes. Every cohort then pays on the same few dates, which
    matters because the engines take a step to each date.
    """
    dates, _ = gauss_legendre(np.array(start), np.array(end), 2)
    total = samples.values.sum()
    mean_date = samples.values @ samples.maturities / total
    share_of_second = (mean_date - dates[0]) / np.ptp(dates)
    if len(samples) <= 2 or abs(share_of_second - 0.5) > _MOST_LOPSIDED:
        return _two_node_rule(samples)
    values = total * np.array([1 - share_of_second, share_of_second])
    return _paid_on(samples, dates, values)


def _paid_on(claims: Claims, maturities: Floats, values: Floats) -> Claims:
    """Return fewer claims of the same shape, with these maturities and values."""
    lags = claims.maturities[0] - claims.dates[0]  # of each term behind the payment; all share them
    shapes = claims.shapes[: len(maturities)]
    return Claims(claims.model, shapes, maturities[:, None] - lags, values)


def _fewest_nodes(claims: Claims, horizon: float) -> Claims:
    """Return the smallest Gauss rule that behaves as this run of payments past the horizon does."""
    exact = _probes(claims, horizon)
    target = claims.values @ exact
    scale = np.abs(claims.values) @ np.abs(exact)

    can_stay = len(claims) <= 2 * _MOST_NODES
    is_kinked = _is_kinked(claims)
    tolerance_by_factor = np.full(len(claims.model.price_of_risk), NODE_TOLERANCE)
    if is_kinked and not can_stay:
        tolerance_by_factor[claims.model.blocks["mortality"]] = KINKED_NODE_TOLERANCE
    probes_a_factor = len(target) // len(tolerance_by_factor)
    allowed_errors = np.tile(tolerance_by_factor, probes_a_factor) * scale

    pieces = _by_bucket(claims)
    batches: Sequence[range]
    if len(pieces) > 1:
        batches = _NODES_IN_A_BUCKET
    elif is_kinked:
        batches = _KINKED_NODE_COUNTS
    else:
        batches = _NODE_COUNTS

    for counts in batches:
        rules = _piecewise_rules(pieces, counts)
        probes_of_all = _probes(Claims.joined(claims.model, rules), horizon)
        ends = np.cumsum([len(rule) for rule in rules])
        for rule, probes in zip(rules, np.split(probes_of_all, ends[:-1]), strict=True):
            if (np.abs(rule.values @ probes - target) <= allowed_errors).all():
                return rule

    if can_stay or not claims.cohorts:
        return claims
    # No one polynomial serves, so each year gets its own.
    years = np.floor(claims.maturities)
    rules = [_two_node_rule(claims[years == year]) for year in np.unique(years)]
    return Claims.joined(claims.model, rules)


def _probes(claims: Claims, horizon: float) -> Floats:
    """Return what a rule must get right, for a unit of each claim: (claims, 6 × factors).

    Those are its exposures at time 0 and at the horizon, and its values when a large shock, up or
    down, meets each of them.
    """
    exposure = np.concatenate(claims.exposures([0.0, horizon]), axis=-1)
    stress = np.clip(_STRESS * np.sqrt(horizon) * exposure, -50, 50)
    return np.concatenate([exposure, np.exp(stress), np.exp(-stress)], axis=-1)


def _by_bucket(claims: Claims) -> list[Claims]:
    """Return the claims split at the edges of the rates' buckets, where their exposures bend."""
    buckets = np.searchsorted(claims.model.bucket_edges, claims.maturities - SAME_DATE)
    return [claims[buckets == bucket] for bucket in np.unique(buckets)]


def _piecewise_rules(pieces: Sequence[Claims], counts: Sequence[int]) -> list[Claims]:
    """Return, for each count, the claims of a Gauss rule with so many nodes on each piece."""
    rules_by_piece = [_gauss_rules(piece, counts) for piece in pieces]
    joined_rules = []
    for i in range(max(map(len, rules_by_piece))):
        # A short piece runs out of rules, and its last one is its own claims.
        parts = [rules[min(i, len(rules) - 1)] for rules in rules_by_piece]
        joined_rules.append(Claims.joined(pieces[0].model, parts))
    return joined_rules


def _two_node_rule(claims: Claims) -> Claims:
    [rule] = _gauss_rules(claims, [2])
    return rule


def _gauss_rules(claims: Claims, counts: Sequence[int]) -> list[Claims]:
    """Return Gauss's rule in maturity for each rising count, by Golub and Welsch's method.

    The values must all have one sign. The kinks of the initial curves lie in the values, so they
    cost no accuracy. If some counts would save nothing, the claims themselves end the list.
    """
    saving_counts = [count for count in counts if count < len(claims)]
    rules = []
    if saving_counts:
        jacobi = _jacobi_matrix(claims.maturities, claims.values, saving_counts[-1])
        for count in saving_counts:
            nodes, vectors = np.linalg.eigh(jacobi[:count, :count])
            weights = claims.values.sum() * vectors[0] ** 2
            rules.append(_paid_on(claims, nodes, weights))
    if len(saving_counts) < len(counts):
        rules.append(claims)
    return rules


def _jacobi_matrix(dates: Floats, values: Floats, size: int) -> Floats:
    """Return the product with the date, in polynomials that are orthonormal under these values."""
    scaled = 2 * (dates - dates.min()) / np.ptp(dates) - 1
    weighted = np.sqrt(values / values.sum())[:, None] * legvander(scaled, size - 1)
    orthonormal = np.linalg.qr(weighted).Q
    return orthonormal.T @ (dates[:, None] * orthonormal)


class _CoupleGroup(NamedTuple):
    """What the couples that one typical couple stands for have in common.

    Attributes:
        member: The members' cohort.
        power: The power of their survival in the claims.
        spouse_population: The population of their spouses.
    """

    member: Curve
    power: float
    spouse_population: str


def with_few_couples(claims: Claims) -> Claims:
    """Return spouses' claims, with one couple for each cohort of members and population of spouses.

    Let X be a claim's price, relative to time 0. A couple (member, spouse) moves as

        X(member, typical spouse) + X(spouse) − X(typical spouse).

    That is exact in the first order of the shocks. What it misses of the second is in proportion to
    the spouse's years from the typical age, which is their mean, so over a cohort it cancels.
    """
    groups: dict[_CoupleGroup, dict[Cohort, Claims]] = {}
    parts = []
    for shape, rows in claims.by_shape.items():
        match shape:
            case (_, (member, power), (Cohort() as spouse, _)):  # a discount, and two lives
                group = _CoupleGroup(member, power, spouse.population)
                groups.setdefault(group, {})[spouse] = claims[rows]
            case _:
                parts.append(claims[rows])
    for group, claims_by_spouse in groups.items():
        parts += _through_typical_couple(group, claims_by_spouse)
    return Claims.joined(claims.model, parts).merged()


def _through_typical_couple(
    group: _CoupleGroup, claims_by_spouse: dict[Cohort, Claims]
) -> list[Claims]:
    """Return the claims of one group's couples, in terms of the couple of the most typical age."""
    sizes = np.array([np.abs(claims.values).sum() for claims in claims_by_spouse.values()])
    sizes += 1e-300  # so that worthless claims have a mean age too
    mean_age = sizes @ [spouse.age for spouse in claims_by_spouse] / sizes.sum()
    typical = min(claims_by_spouse, key=lambda spouse: abs(spouse.age - mean_age))
    last_typical_payment = claims_by_spouse[typical].maturities.max()

    parts = [claims_by_spouse[typical]]
    for spouse, claims in claims_by_spouse.items():
        if spouse == typical:
            continue
        # Past the typical couple's last payment, others stay as they are if they still matter.
        is_late = claims.maturities > last_typical_payment + SAME_DATE
        stays = is_late & (np.abs(claims.values) > SKELETON_TOLERANCE * sizes.sum())
        dates = claims.maturities[~is_late]
        values = claims.values[~is_late]

        model = claims.model
        spouse_alone = Claims.of(model, claims.maturities, (spouse, claims.maturities, 1))
        couple = Claims.of(model, dates, (group.member, dates, group.power), (typical, dates, 1))
        typical_alone = Claims.of(model, dates, (typical, dates, 1))
        parts += [
            claims[stays],
            spouse_alone.worth(np.where(stays, 0.0, claims.values)),
            couple.worth(values),
            typical_alone.worth(-values),
        ]
    return parts


def across_cohorts(claims: Claims, horizon: float) -> Claims:
    """Return several cohorts' claims, reweighted so that most can be dropped.

    Few factors drive them all, so their values are nearly linearly dependent. Each year's
    payments, and those past the horizon, keep their own total.
    """
    years = np.ceil(claims.maturities - SAME_DATE)
    years[claims.maturities > horizon + SAME_DATE] = np.inf
    skeletons = [_skeleton(claims[years == year], horizon) for year in np.unique(years)]
    return Claims.joined(claims.model, skeletons)


def _skeleton(claims: Claims, horizon: float) -> Claims:
    """Return a few of the claims, reweighted to have the value of all on trial paths.

    This is an interpolative decomposition. Prices are martingales under Q, so to match them at the
    horizon is to match them before it.
    """
    if len(claims.cohorts) < MANY_COHORTS:
        return claims
    roots = _covariance_roots(claims, horizon)
    is_kinked = _is_kinked(claims) or len(claims.model.bucket_edges) > 0
    tolerance = KINKED_SKELETON_TOLERANCE if is_kinked else SKELETON_TOLERANCE
    allowed_error = tolerance * np.abs(claims.values).sum()

    for paths in _TRIAL_PATHS:
        trials = _values_on_trial_paths(claims, roots, paths)
        if trials is None:
            return claims
        upper, order = qr(trials, mode="r", pivoting=True)
        total = upper.sum(axis=1)  # the value of all claims, in the pivots' orthonormal basis
        error_by_rank = np.sqrt(np.cumsum(total[::-1] ** 2)[::-1] / paths)
        rank = max(int((error_by_rank > allowed_error).sum()), 1)
        if rank >= len(claims):
            return claims
        if rank * _PATHS_A_CLAIM <= paths:
            kept = claims[order[:rank]]
            values = kept.values * solve_triangular(upper[:rank, :rank], total[:rank])
            values[0] += claims.values.sum() - values.sum()
            return kept.worth(values)
    return claims


def _covariance_roots(claims: Claims, horizon: float) -> Floats:
    """Return R (claims, shocks), where R R' is the covariance of log prices at the horizon."""
    end = min(max(claims.maturities.max(), 1e-3), horizon)
    whole_years = merged_dates([np.arange(end)], 0, end)
    mesh = Mesh(subdivided(whole_years, end / 6), order=4)
    roots_by_panel = mesh.roots(claims.exposures(mesh.points))
    return np.hstack(list(roots_by_panel))


def _values_on_trial_paths(claims: Claims, roots: Floats, paths: int) -> Floats | None:
    """Return a row for time 0, which weighs most, and one for each path of rather large shocks.

    It is None for volatilities so large that the engines will refuse them, and say why.
    """
    shocks = _TRIAL_SHOCK * np.random.default_rng(0).standard_normal((paths, roots.shape[1]))
    log_prices = shocks @ roots.T - (roots**2).sum(axis=1) / 2
    if not np.abs(log_prices).max() < 200:
        return None
    at_time_zero = np.full(len(claims), _WEIGHT_OF_TIME_ZERO)
    trials = np.vstack([at_time_zero, np.exp(log_prices)]) * claims.values
    # Every path is scaled to one size, so that no extreme one rules the fit.
    trials[1:] /= np.abs(trials[1:]).sum(axis=1, keepdims=True) / np.abs(claims.values).sum()
    return trials


def _is_kinked(claims: Claims) -> bool:
    """Return whether the volatility of any of the claims' cohorts comes from a table."""
    return any(claims.model.process(cohort).has_tables for cohort in claims.cohorts)
