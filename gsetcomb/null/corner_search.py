"""The search for the corners of an event that a mixture lacks."""

from functools import cached_property

import numpy as np

from gsetcomb.arrays import Floats, Integers
from gsetcomb.null import corners
from gsetcomb.null.draws import null_draws
from gsetcomb.null.event import Event
from gsetcomb.null.mixture import Mixture
from gsetcomb.null.proposal import PLAIN

_SWEEPS = 8
_CANDIDATES, _NEW_CORNERS = 1024, 160  # looked at, and fitted, in one sweep
_ENOUGH = 0.02  # the share of the event that may stay with the wide components


class CornerSearch:
    """Under weak LD an event has thousands of corners that matter, far from each other."""

    def __init__(self, event: Event, random: np.random.Generator) -> None:
        self._event, self._random = event, random
        self._tried, self._tried_by_route = np.zeros(0, dtype=int), np.zeros(event.route_count)
        self._unseen_per_new = np.ones(event.route_count)
        self.missing = 0.0  # the share of the event that lay in corners yet to be found, by the last look

    def extend(self, mixture: Mixture, z: Floats, routes: Integers, log_p: float, draws: int) -> Mixture:
        """Search outwards from these draws in the event, until little turns up that so many draws would miss."""
        for _ in range(_SWEEPS):
            effort = 1 if len(self._tried) else 2  # the first look mostly finds nothing missing
            found = self._untried(*self._neighbours(z, routes, _CANDIDATES // effort), _NEW_CORNERS // effort)
            if found is None:
                self.missing = 0.0
                break
            means, narrowing, log_masses = corners.fit(found, mixture.factor)
            centres = means @ mixture.factor.T
            log_weights, _ = mixture.weigh(means, centres)
            # A corner lists only some of its sides. Where those do not imply the others, it holds less than it seems.
            log_masses += 4 * log_p * np.maximum(1 - self._event.reach(centres), 0)
            masses = np.exp(np.minimum(log_masses - log_p, 0))
            # A draw that weighs as much as the whole event is as rare as one draw among all.
            weights = np.exp(np.clip(log_weights - log_p, -50, 50))
            news = masses * (weights / (weights + max(100, draws / 10))) ** 2
            shares = 0.3 * masses**0.8 * weights / (weights + 10)
            mixture = mixture.with_means(
                means, np.full(len(means), PLAIN), shares / max(1, 4 * shares.sum()), narrowing
            )
            self.missing = min(float(news @ self._unseen_per_new[found.routes]), 1.0)
            if self.missing < _ENOUGH:
                break
            mixture = mixture.trimmed()
            best = np.argsort(-news)[:64]
            z, routes = np.vstack([z, centres[best]]), np.append(routes, found.routes[best])
        return mixture

    @cached_property
    def _hashes(self) -> Integers:
        return self._random.integers(2**56, size=self._event.statistic.ld.n)

    def _neighbours(self, z: Floats, routes: Integers, count: int) -> tuple[Floats, Integers]:
        """The draws themselves, and copies drowned in enough noise to change a SNP or two."""
        chosen = self._random.integers(len(z), size=count)
        strongest = np.abs(z).max(axis=1)
        scales = np.exp(self._random.uniform(0.3, 2.3, count)) / strongest[chosen]
        copies = z[chosen] * scales[:, None].astype(np.float32) + null_draws(
            self._random, self._event.statistic.ld, count
        )
        near, last = routes[chosen] + self._random.integers(-1, 2, count), self._event.route_count - 1
        near[::2] = (last + 1) ** self._random.random(count // 2) ** 0.6  # the next route that matters may be far off
        return np.vstack([z, copies]), np.append(routes, near.clip(1, last))

    def _untried(self, z: Floats, routes: Integers, most: int) -> corners.Corners | None:
        """The likeliest of these draws' corners that are new."""
        statistic = self._event.statistic
        found = statistic.corners(z, routes)
        if found is None:
            return None
        # A sum of whole numbers is the same in every order of the sides.
        keys = np.vecdot(self._hashes.take(found.snps), found.signs.astype(int))
        keys, first = np.unique((np.abs(keys) if statistic.sides == 2 else keys) + found.routes, return_index=True)
        new = ~np.isin(keys, self._tried)
        # Capture and recapture: the fewer of a route's known corners turn up again, the less of it this look has seen.
        again = np.bincount(found.routes[first[~new]], minlength=len(self._tried_by_route))
        self._unseen_per_new = np.minimum((self._tried_by_route + 1) / (again + 1), 10)
        found, keys = found[first[new]], keys[new]
        best = np.argsort(found.least_costs(self._event.axes.factor))[:most]
        self._tried = np.append(self._tried, keys[best])
        np.add.at(self._tried_by_route, found.routes[best], 1)
        return found[best] if len(best) else None
