"""Safety functions by Kolmogorov's equations in SciPy, and by playing their events."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate, optimize

import jaxrel as jr

WORKING, IN_REPAIR, HIDDEN, MISSED = range(4)
_POWER = 4  # time is this power of the variable, so that an infinite hazard at 0 is smooth


@dataclass
class Design:
    """A safety function whose channels have Weibull lives. A shape of None is a constant rate."""

    needed: int
    channels: int
    scale: float
    shape: float | None = None
    detected: float = 0.0
    interval: float = 100.0
    repair: float = 5.0
    beta: float = 0.0
    beta_detected: float = 0.0
    coverage: float = 1.0
    tests_per_overhaul: int = 1
    staggered: bool = False
    test_time: float = 0.0

    def model(self):
        options = {k: getattr(self, k) for k in self.__dataclass_fields__}
        shape, scale = options.pop("shape"), options.pop("scale")
        life = 1 / scale if shape is None else jr.Weibull(shape=shape, scale=scale)
        return jr.SafetyFunction(undetected=life, **options)

    @property
    def period(self):
        return self.interval + self.test_time

    @property
    def cycle(self):
        return self.period * self.tests_per_overhaul

    @property
    def offsets(self):
        return np.arange(self.channels) * self.period / self.channels * self.staggered

    def blocks(self):
        """A channel and the common cause: shares, service and test times, and which tests renew."""
        shared = self.channels > (self.needed if self.shape is None else 1)
        beta, seen = shared * self.beta, shared * self.beta_detected
        own = self.interval, self.test_time, [k == 0 for k in range(self.tests_per_overhaul)]
        each = [x for x in own[2] for _ in range(self.channels)]
        common = (self.period / self.channels, 0.0, each) if self.staggered else own
        return (1 - beta, 1 - seen, *own), (beta, seen, *common)

    @cached_property
    def curves(self):
        return [self._curve(*block) for block in self.blocks()]

    def _curve(self, share, seen, service, pause, overhauls):
        shape, count = self.shape or 1, len(overhauls)

        def generator(u, age):
            elapsed, stretch = service * u**_POWER, service * _POWER * u ** (_POWER - 1)
            rate = (
                share * shape / self.scale * (max(age + elapsed, 1e-99) / self.scale) ** (shape - 1)
            )
            moves = np.zeros((4, 4))
            moves[HIDDEN, WORKING] = self.coverage * rate
            moves[MISSED, [WORKING, HIDDEN]] = (1 - self.coverage) * rate
            moves[IN_REPAIR, WORKING] = seen * self.detected
            moves[WORKING, IN_REPAIR] = 1 / self.repair
            return stretch * np.kron(moves - np.diag(moves.sum(axis=0)), np.eye(4))

        flows = [
            integrate.solve_ivp(
                lambda u, y, age: generator(u, age) @ y,
                (0, 1),
                np.eye(4).ravel(),
                "LSODA",
                dense_output=True,
                args=(k * service,),
                rtol=1e-12,
                atol=1e-20,
                jac=lambda u, _, age: generator(u, age),
            ).sol
            for k in range(count if self.shape else 1)
        ] * count
        stays = np.exp(-pause / self.repair)
        starts, state = [None] * count, np.eye(4)[WORKING]
        ends = [flow(1).reshape(4, 4) for flow in flows[:count]]
        for k in list(range(count)) * 200:
            starts[k] = state
            working, repairing, hidden, missed = ends[k] @ state
            found = missed * overhauls[(k + 1) % count]
            after = repairing * stays + hidden + found
            state = np.array([working + repairing * (1 - stays), after, 0, missed - found])
            state /= state.sum()

        def down(t):
            index, elapsed = np.divmod(t % (count * (service + pause)), service + pause)
            found = np.ones_like(t)
            for k in range(count):
                if (here := (index == k) & (elapsed < service)).any():
                    flow = flows[k]((elapsed[here] / service) ** (1 / _POWER)).reshape(4, 4, -1)
                    found[here] = np.einsum("ijt,j->t", flow[1:], starts[k])
            return found

        return down

    def pfd(self, t):
        t = np.atleast_1d(t).astype(float)
        channel, common = self.curves
        downs = np.array([channel(t - offset) for offset in self.offsets])
        failed = sum(
            np.prod(np.where(np.array(state)[:, None], downs, 1 - downs), axis=0)
            for state in itertools.product([False, True], repeat=self.channels)
            if self.channels - sum(state) < self.needed
        )
        return failed + (1 - failed) * common(t)

    def _stretches(self):
        ends = np.add.outer(self.offsets, np.arange(self.tests_per_overhaul) * self.period).ravel()
        cuts = np.append(np.append(ends, ends - self.test_time) % self.cycle, self.cycle)
        return [(a, b) for a, b in itertools.pairwise(np.unique(cuts)) if b - a > 1e-9]

    def mean(self):
        x, weights = np.polynomial.legendre.leggauss(150)
        u = (x + 1) / 2
        weights = weights / 2 * _POWER * u ** (_POWER - 1)
        areas = [
            (b - a) * weights @ self.pfd(a + (b - a) * u**_POWER) for a, b in self._stretches()
        ]
        return sum(areas) / self.cycle

    def peak(self):
        u, tops = np.linspace(1e-3, 1 - 1e-13, 200), []
        for a, b in self._stretches():
            times = a + (b - a) * u**_POWER
            values = self.pfd(times)
            best = np.argmax(values)
            tops.append(values[best])
            if 0 < best < len(u) - 1:
                bounds, options = times[[best - 1, best + 1]], {"xatol": 1e-12}
                found = optimize.minimize_scalar(
                    lambda t: -self.pfd(t)[0], bounds=bounds, options=options
                )
                tops.append(-found.fun)
        return max(tops)

    def played(self, times, runs, rng):
        """The share of runs that cannot act at each time. Three cycles are played first."""
        own, common = self.blocks()
        downs = [self._played(*own, times - x + 3 * self.cycle, runs, rng) for x in self.offsets]
        struck = self._played(*common, times + 3 * self.cycle, runs, rng)
        return np.mean((self.channels - sum(downs) < self.needed) | struck, axis=0)

    def _played(self, share, seen, service, pause, overhauls, times, runs, rng):
        shape, count, down = self.shape or 1, len(overhauls), np.zeros((runs, len(times)), bool)
        back, missed = np.zeros(runs), np.zeros(runs, bool)

        def wait(age, share):
            with np.errstate(divide="ignore"):
                total = (age / self.scale) ** shape + rng.exponential(size=runs) / share
            return self.scale * total ** (1 / shape) - age

        def mark(which, start, end):
            down[which] |= (start[which, None] <= times) & (times < end[which, None])

        for k in range(int(times.max() // (service + pause)) + 1):
            start, hidden = k * (service + pause), np.zeros(runs, bool)
            end, born = np.full(runs, start + service), start - k % count * service
            mark(np.ones(runs, bool), np.full(runs, start), np.where(missed, end, back))
            mark(np.ones(runs, bool), end, end + pause)
            while (going := ~missed & ~hidden & (back < end)).any():
                now = np.maximum(back, start)
                unseen = now + wait(now - born, share)
                noticed = now + rng.exponential(size=runs) / (seen * self.detected + 1e-99)
                fails = going & (unseen < np.minimum(noticed, end))
                stops = going & ~fails & (noticed < end)
                worse = unseen + wait(np.minimum(unseen, end) - born, share * (1 - self.coverage))
                is_covered = (rng.random(runs) < self.coverage) & (worse > end)
                hidden, missed = hidden | (fails & is_covered), missed | (fails & ~is_covered)
                back = np.where(going, end, back)
                back[stops] = noticed[stops] + rng.exponential(self.repair, stops.sum())
                mark(fails, unseen, end)
                mark(stops, noticed, back)
            found = hidden | (missed & overhauls[(k + 1) % count])
            missed &= ~found
            back[found] = start + service + pause + rng.exponential(self.repair, found.sum())
        return down
