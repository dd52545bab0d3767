"""The exact pipelines of a depot's bases, mixed over one uncertain rate for them all.

A base's pipeline is its own Poisson count plus a binomial share of the depot's backorders (Simon,
1971). With one spare less at the depot, each state that was short has one more backorder. That
step is linear and free of the rate, so the rate is mixed only in the states that join at each
step. Many steps at once are a product of matrices, which is what makes long pipelines quick.
"""

import numpy as np

from jaxrel.optimization.stocking.demand import counts

_LONGEST_JUMP = 512
_STEPS_AT_ONCE = 128


class DepotDescent:
    """The bases' pipelines where the depot is short, as its stock falls.

    Args:
        depot: the mean of the depot's pipeline at each node of the rate.
        own: the means of the bases' own counts, as (base, node).
        weights: of the nodes, in a row for each mixture.
        shares: each base's, of the depot's orders.
        batch: the depot's order quantity.
        sizes: the count at which each base's distribution is clipped.
        tops: for each base, a depot pipeline that is sure to fill its size at any stock asked for.
    """

    def __init__(
        self,
        depot: np.ndarray,
        own: np.ndarray,
        weights: np.ndarray,
        shares: np.ndarray,
        batch: int,
        sizes: np.ndarray,
        tops: np.ndarray,
    ) -> None:
        self._depot, self._own, self._weights = depot, own, weights
        self._shares, self._batch, self._tops = shares, batch, tops
        self._level = level = int(tops.max())
        # Where the rate is much in doubt, it is the rate that makes the far tail.
        self._deviations = 7.5 if depot[-1] > 4 * depot[0] > 0 and depot[-1] > 400 else 10.5
        reach = np.minimum(sizes, counts.above(own[:, -1])).astype(int)
        self._alone = [counts.clipped(x, n) for x, n in zip(own, reach.tolist(), strict=True)]
        # The bases' clipped distributions lie end to end.
        self._ends = np.cumsum(sizes + 2)
        self._places = [slice(end - n - 2, end) for end, n in zip(self._ends, sizes, strict=True)]
        self._short = counts.at_least(depot, level, batch)
        self._waiting = np.zeros((len(weights), self._ends[-1]))
        self._waiting[:, self._ends - 2] = (weights @ self._short)[:, None]
        owed = np.outer(shares, counts.excess(depot, level, batch))
        self._waiting[:, self._ends - 1] = weights @ (owed + (own - sizes[:, None]) * self._short).T
        self._gain = np.repeat(shares, sizes + 2)
        self._gain[self._ends - 1] = 0
        self._keep = 1 - self._gain
        self._keep[self._ends - 2] = 1

    def through(self, levels: np.ndarray) -> list[np.ndarray]:
        """Each base's clipped pipeline at these rising depot stocks, as (mixture, stock, count)."""
        found, shorts = [], []
        for run in reversed(np.split(levels, np.flatnonzero(np.diff(levels) > 1) + 1)):
            while self._level > run[-1]:
                self._jump(min(self._level - int(run[-1]), _LONGEST_JUMP))
            found.append(self._waiting[:, None])
            shorts.append(self._short[None])
            while self._level > run[0]:
                waiting, short = self._steps(min(self._level - int(run[0]), _STEPS_AT_ONCE))
                found.append(waiting)
                shorts.append(short)
        stocked = np.maximum(1 - np.concatenate(shorts), 0)
        whole = np.concatenate(found, axis=1) + self._with_own(stocked, slice(None))
        return [np.maximum(whole[:, ::-1, place], 0) for place in self._places]

    def _with_own(self, chances: np.ndarray, nodes: slice) -> np.ndarray:
        """The bases' own counts, jointly with events that have these chances at each node."""
        weights = self._weights[:, None, nodes] * chances
        found = np.zeros((*weights.shape[:2], self._ends[-1]))
        for place, alone in zip(self._places, self._alone, strict=True):
            found[..., place.start : place.start + alone.shape[1]] = weights @ alone[nodes]
        return found

    def _joining(self, steps: int) -> tuple[slice, np.ndarray]:
        high, self._level = self._level, self._level - steps
        near = counts.within(self._depot, self._level, high, self._batch)
        return near, counts.chances(self._depot[near], self._level, high, self._batch)

    def _steps(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        near, chances = self._joining(steps)
        found, waiting = self._with_own(chances.T[::-1], near), self._waiting
        for step in range(steps):
            before, waiting = waiting, found[:, step]
            waiting += self._keep * before
            waiting[:, 1:] += (self._gain * before)[:, :-1]
        short = np.tile(self._short, (steps, 1))
        short[:, near] += np.cumsum(chances.T[::-1], axis=0)
        self._waiting, self._short = waiting, short[-1]
        return found, short

    def _jump(self, steps: int) -> None:
        near, chances = self._joining(steps)
        joined = chances.sum(axis=1)
        self._waiting, self._short = self._waiting.copy(), self._short.copy()
        self._short[near] += joined
        weights = self._weights[:, near]
        for base, place in enumerate(self._places):
            state, share = self._waiting[:, place], float(self._shares[base])
            size = state.shape[1] - 2
            if self._level >= self._tops[base]:
                # All that waits is past the size, so only its mean matters.
                owed = share * (chances @ np.arange(steps))
                owed += joined * (self._own[base, near] - size)
                state[:, -1] += share * steps * state[:, size] + weights @ owed
                state[:, size] += weights @ joined
                continue
            widest = int(counts.above(steps * share, self._deviations)) // 8 * 8 + 8
            table = counts.binomials(share, steps, min(size, steps + 1, widest))
            added = table[steps]
            sums = np.array([np.convolve(x[:-1], added[:-1]) for x in state])
            beyond = state[:, -1] + added[-1] * state[:, :-1].sum(axis=1)
            if len(joined):
                alone, thinned = self._alone[base][near], chances @ table[:steps]
                fewest, most = self._own[base, near][[0, -1]]
                high = min(int(counts.above(most, self._deviations)), alone.shape[1] - 1)
                low = min(max(int(2 * fewest - counts.above(fewest, 7)), 0), high - 1)
                pairs = (thinned[:, :-1].T * weights[:, None]) @ alone[:, low:high]
                joining = counts.by_sum(pairs)
                sums[:, low : low + joining.shape[1]] += joining
                beyond += weights @ (thinned[:, -1] + joined * alone[:, -1])
            sums[sums < 1e-60] = 0  # numbers near underflow are slow to multiply
            state[:, :size], over = sums[:, :size], sums[:, size:]
            state[:, size] = over.sum(axis=1)
            state[:, -1] = beyond + over @ np.arange(over.shape[1])
