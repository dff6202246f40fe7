"""What the sampler needs of a statistic, and the estimate of its tail from any weighted sample."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gsetcomb.arrays import Floats, Integers
from gsetcomb.null.corners import Corners
from gsetcomb.null.correlation import Correlation
from gsetcomb.null.special import log_sum


class Statistic(Protocol):
    """A statistic with one part or several. With several, the test is the smallest of their true p-values."""

    ld: Correlation
    sides: int  # 2 if z and -z score the same
    diffuse: bool  # it has one part, so like the sum of squares that the principal axes are the ways to score high
    cost: float  # time to score one SNP of one draw, in units of the time to sort it

    @property
    def observed(self) -> Floats:
        """The score of the data, for each part."""

    def score(self, z: Floats) -> Floats:
        """Parts by draws, from draws by SNPs. Far out, a score should grow about in proportion to z."""

    def routes(self, z: Floats) -> Floats:
        """Routes by draws: a score for each distinct way to score high, such as a boundary's ranks, or the parts."""

    def pull(self, z: Floats, route: Integers) -> Floats:
        """For each draw, roughly the gradient of its route's score. It steers draws, and cannot bias them."""

    def corners(self, z: Floats, route: Integers) -> Corners | None:
        """If the routes are unions of corners, the nearest one for each draw. They too only steer draws."""


class Part:
    """One part of a statistic, as a statistic of its own."""

    def __init__(self, whole: Statistic, index: int) -> None:
        self._whole, self._index = whole, index
        self.ld, self.sides, self.cost, self.diffuse = whole.ld, whole.sides, whole.cost, whole.diffuse
        self.observed = whole.observed[[index]]

    def score(self, z: Floats) -> Floats:
        return self._whole.score(z)[[self._index]]

    routes = score

    def pull(self, z: Floats, route: Integers) -> Floats:
        return self._whole.pull(z, route + self._index)

    def corners(self, z: Floats, route: Integers) -> None:
        return None


@dataclass(frozen=True)
class Estimate:
    """A sampled tail. `rse` is the standard error of `log_p`; `log_smallest` is the best part's own log p-value."""

    log_p: float
    rse: float
    log_smallest: float
    capped: bool = False
    roundabout: float = 1.0  # the share found on other routes than the first, where that is known


@dataclass(frozen=True)
class Tally:
    """A weighted sample, judged. The weights of the draws in the event sum to the p-value.

    shares: each draw's share of the p-value.
    errors: each draw's influence on the p-value, relative to it.
    thresholds: for each part, the score whose tail is the smallest p-value.
    """

    log_p: float
    log_smallest: float
    shares: Floats
    errors: Floats
    thresholds: Floats

    @property
    def rse(self) -> float:
        """For independent draws."""
        return float(self.errors.std() * math.sqrt(len(self.errors))) if self.log_p > -math.inf else math.inf

    def estimate(self, rse: float) -> Estimate:
        return Estimate(min(self.log_p, 0.0), rse, min(self.log_smallest, 0.0))


def tally(scores: Floats, observed: Floats, log_weights: Floats) -> Tally:
    """Estimate the chance that some part is at least as unusual as the most unusual one observed."""
    beyond = scores >= observed[:, None]
    log_tails = log_sum(np.where(beyond, log_weights, -np.inf), axis=1)
    best = int(np.argmin(log_tails))
    log_smallest = float(log_tails[best])
    if log_smallest == -math.inf:
        return Tally(log_smallest, log_smallest, np.zeros(len(log_weights)), np.zeros(len(log_weights)), observed)
    weights = _relative(log_weights, log_smallest)
    if len(observed) == 1:
        shares = weights * beyond[0]
        return Tally(log_smallest, log_smallest, shares, shares, observed)

    thresholds = _upper_quantiles(scores, weights)
    thresholds[best] = observed[best]
    inside = scores >= thresholds[:, None]
    union = inside.any(axis=0)
    total = float(weights @ union)
    # The thresholds come from this sample: excess weight in the best part lowers them, in another raises its own.
    errors = weights * (union / total + inside[best] - inside.mean(axis=0))
    return Tally(log_smallest + math.log(total), log_smallest, weights * union / total, errors, thresholds)


def _relative(log_weights: Floats, log_unit: float) -> Floats:
    return np.exp(np.minimum(log_weights - log_unit, 50.0))


def _upper_quantiles(scores: Floats, weights: Floats) -> Floats:
    """For each part, the lowest score above which the weights sum to at most 1."""
    order = np.argsort(-scores, axis=1)
    counts = (np.cumsum(weights[order], axis=1) <= 1 + 1e-9).sum(axis=1)
    parts = np.arange(len(scores))
    quantiles = scores[parts, order[parts, np.maximum(counts, 1) - 1]]
    return np.where(counts > 0, quantiles, np.nextafter(quantiles, np.inf))


class Event:
    """The rare event as a sampler aims at it: some part reaches its threshold.

    A draw's reach is about 0 under the null and 1 at the edge of the event. With several parts, the thresholds are
    guesses that improve as the sampler goes deeper.
    """

    def __init__(self, statistic: Statistic, null_scores: Floats) -> None:
        self.statistic, self.observed, self.axes = statistic, statistic.observed, statistic.ld.axes
        self.has_parts = len(self.observed) > 1
        self.balanced = not self.has_parts
        self.least_cost = math.inf  # |e|²/2 of the nearest point of a deep event, once the routes have been searched
        self.route_count = len(statistic.routes(np.ones((1, statistic.ld.n), dtype=np.float32)))
        self._centres, high = np.quantile(null_scores, [0.5, 0.97], axis=1)
        self._spans, self._slopes = np.ones_like(high), np.zeros_like(high)
        self.balance(high - self._centres)
        # In deviations of a normal with the same median and 97th percentile. Real tails are longer, so it overstates.
        self.rough_depth = 1.88 * float(np.max(self._spans / np.maximum(high - self._centres, 1e-6)))

    @cached_property
    def _unclustered(self) -> bool:
        n, variances = self.statistic.ld.n, self.axes.variances
        return variances[0] < max(n / 4, 1.3) and bool((variances[1:] < (2.5 if n > 25 else 1.8)).all())

    @property
    def spiky(self) -> bool:
        """Whether parts such as sums over the strongest SNPs can be raised by any few, because LD favours none."""
        return self.has_parts and self._unclustered

    @property
    def scattered(self) -> bool:
        """Whether a boundary has more corners than can be listed: many SNPs with no clusters, or many equal blocks."""
        n, variances = self.statistic.ld.n, self.axes.variances
        blocks = len(variances) <= 64 and np.count_nonzero(variances > 0.8 * variances[0]) >= 6
        return not self.has_parts and self.route_count > 2 and n >= 14 and bool(self._unclustered or blocks)

    def excess(self, scores: Floats) -> Floats:
        """How far the scores lie above their null medians."""
        return scores - self._centres[:, None]

    def reaches(self, scores: Floats) -> Floats:
        """Parts by draws."""
        return self.excess(scores) / self._spans[:, None]

    def reaches_on(self, scores: Floats, routes: Integers) -> Floats:
        """Each draw's reach on one route, from the scores of all routes."""
        parts = routes if self.has_parts else 0
        return (scores[routes, np.arange(len(routes))] - self._centres[parts]) / self._spans[parts]

    def nearest(self, scores: Floats) -> Integers:
        """Each draw's nearest route, from the scores of all routes."""
        return (self.reaches(scores) if self.has_parts else scores).argmax(axis=0)

    def reach(self, z: Floats) -> Floats:
        return self.reaches(self.statistic.score(z)).max(axis=0)

    def routes(self, z: Floats, scores: Floats) -> Integers:
        """The nearest route of each of these scored draws."""
        return self.nearest(scores if self.route_count == len(scores) else self.statistic.routes(z))

    def balance(self, excesses: Floats) -> None:
        """Set the thresholds in proportion to these equally rare excesses, so that the data just reach one."""
        excesses = np.maximum(excesses, 1e-6)
        self._spans = np.maximum(excesses * np.max((self.observed - self._centres) / excesses), 1e-6)

    def remoteness(self) -> Floats:
        """For each route, how far the data fall short of its threshold. It is 0 for all routes of a single part."""
        return np.broadcast_to(1 - self.reaches(self.observed[:, None])[:, 0], self.route_count)

    def balance_costs(self, slopes: Floats) -> None:
        """Balance by cost. A part's slope is the most excess that a shift of length 1 has been seen to give it."""
        self._slopes = np.maximum(self._slopes, slopes)
        self.balance(self._slopes)

    def rebalance(self, judged: Tally) -> None:
        """Take a sample's thresholds. It sets those of the parts that it misses too low, so they fall only slowly."""
        before = self._spans
        self.balance(np.maximum(judged.thresholds - self._centres, before * (1 - max(0.02, 2 / (4 - judged.log_p)))))
        self.balanced = bool(np.abs(np.log(self._spans / before)).max() < max(0.02, 1.5 / (4 - judged.log_p)))


def rse_from_groups(judged: Tally, log_weights: Floats, groups: int) -> float:
    """The standard error from consecutive groups of draws that are independent of each other.

    Where the groups differ by orders of magnitude, their mean is likely too low; the error is widened as it would be
    for lognormal groups.
    """
    if judged.log_p == -math.inf:
        return math.inf
    plain = float(judged.errors.reshape(groups, -1).sum(axis=1).std(ddof=1)) * math.sqrt(groups)
    log_groups = log_sum(np.where(judged.shares > 0, log_weights, -np.inf).reshape(groups, -1), axis=1)
    spread = float(np.maximum(log_groups, judged.log_p - 10 - math.sqrt(abs(judged.log_p))).std(ddof=1))
    return max(plain, spread * math.sqrt(min(1 + spread**2 / 2, groups) / groups))
