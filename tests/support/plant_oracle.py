"""A plant's chain with every unit told apart and nothing divided, in NumPy; and random plants."""

import numpy as np
from scipy import linalg

import jaxrel as jr


def random_description(seed):
    """A tree of (k, members, dormancy) over units of (rate, repair rate, crew, store)."""
    random, units = np.random.default_rng(seed), []

    def unit():
        crew, store = random.choice([None, "a", "a", "b"]), random.choice([None, None, "s"])
        return random.choice([0.02, 0.05, 0.11]), random.choice([0.4, 1.0]), crew, store

    def tree(size):
        if size == 1:
            units.append(units[-1] if units and random.random() < 0.5 else unit())
            return len(units) - 1
        cuts = np.sort(random.choice(range(1, size), random.integers(1, size), replace=False))
        members = [tree(n) for n in np.diff([0, *cuts, size])]
        return (
            int(random.integers(1, len(members) + 1)),
            members,
            random.choice([None, None, 0, 0.3]),
        )

    root = tree(int(random.integers(3, 6)))
    crews = {"a": int(random.integers(1, 3)), "b": 1}
    return root, units, crews, (int(random.integers(0, 3)), 0.2), bool(random.random() < 0.3)


def plant_described(root, units, crews, store, stops):
    def member(node):
        if isinstance(node, int):
            rate, repair, *names = units[node]
            return jr.Repairable(jr.Exponential(rate=rate), jr.Exponential(rate=repair), *names)
        k, members, dormancy = node
        inner = [member(x) for x in members]
        return jr.KOutOfN(k, inner) if dormancy is None else jr.DutyStandby(k, inner, dormancy)

    stores = {"s": jr.Store(store[0], jr.Exponential(rate=store[1]))}
    return jr.Plant(member(root), crews, stores, stops)


class Oracle:
    """A state is the units that have their spare, in order; those that wait for one; and orders."""

    def __init__(self, root, units, crews, store, stops):
        self.root, self.units, self.crews, self.store, self.stops = root, units, crews, store, stops
        self.states, moves = [((), (), 0)], []
        numbers = {self.states[0]: 0}
        for source, state in enumerate(self.states):
            for after, rate in self.moves(*state):
                if rate and after not in numbers:
                    numbers[after] = len(self.states)
                    self.states.append(after)
                moves += [(source, numbers[after], rate)] if rate else []
        rates = np.zeros((len(self.states),) * 2)
        for source, target, rate in moves:
            rates[source, target] += rate
        self.up = np.array([self.works(root, {*a, *b}) for a, b, _ in self.states])
        self.generator, self.failing = rates - np.diag(rates.sum(1)), self.up * (rates @ ~self.up)

    def works(self, node, down):
        if isinstance(node, int):
            return node not in down
        return sum(self.works(x, down) for x in node[1]) >= node[0]

    def speeds(self, node, down, speed):
        if isinstance(node, int):
            return {} if node in down else {node: speed}
        k, members, dormancy = node
        running = [x for x in members if self.works(x, down)][:k]
        found = {}
        for x in members:
            found |= self.speeds(
                x, down, speed * (1 if dormancy is None or x in running else dormancy)
            )
        return found

    def blamed(self, node, unit, down):
        """A group that one return would restore shares its blame among its failed members."""
        if self.works(node, down) or not self.works(node, down - {unit}):
            return 0
        if isinstance(node, int):
            return 1
        failed = [x for x in node[1] if not self.works(x, down)]
        return sum(self.blamed(x, unit, down) for x in failed) / len(failed)

    def in_hand(self, line):
        crews = [self.units[x][2] for x in line]
        return [
            x
            for i, x in enumerate(line)
            if crews[:i].count(crews[i]) < self.crews.get(crews[i], 99)
        ]

    def moves(self, line, short, orders):
        def tidy(line):
            return tuple(
                sorted(line, key=lambda x: (self.units[x][2] or "", 0 if self.units[x][2] else x))
            )

        down = {*line, *short}
        is_stopped = self.stops and not self.works(self.root, down)
        for x, speed in self.speeds(self.root, down, 0 if is_stopped else 1).items():
            rate, _, _, store = self.units[x]
            if store and orders >= self.store[0]:
                yield (line, (*short, x), orders + 1), rate * speed
            else:
                yield (tidy((*line, x)), short, orders + bool(store)), rate * speed
        for x in self.in_hand(line):
            yield (tuple(y for y in line if y != x), short, orders), self.units[x][1]
        yield (tidy(line + short[:1]), short[1:], orders - 1), orders * self.store[1]

    def answers(self, t):
        size, up = len(self.states), self.up
        balance = np.vstack([self.generator.T[1:], np.ones(size)])
        steady = linalg.solve(balance, np.eye(size)[-1])
        earning = np.hstack([self.generator, np.c_[self.failing, up]])
        later = linalg.expm(t * np.vstack([earning, np.zeros((2, size + 2))]))[0]
        alive = self.generator[np.ix_(up, up)]
        blame = np.zeros((3, len(self.units)))
        for chance, (line, short, _) in zip(steady * ~up, self.states, strict=True):
            for x in line + short:
                cause = 2 if x in short else int(x not in self.in_hand(line))
                blame[cause, x] += chance * self.blamed(self.root, x, {*line, *short})
        return {
            ("steady_unavailability", None): steady @ ~up,
            ("failure_frequency", None): steady @ self.failing,
            ("mean_down_time", None): steady @ ~up / (steady @ self.failing),
            ("unavailability", t): later[:size] @ ~up,
            ("failure_intensity", t): later[:size] @ self.failing,
            ("expected_failures", t): later[-2],
            ("interval_availability", t): later[-1] / t,
            ("reliability", t): linalg.expm(t * alive)[0].sum(),
            ("mean", None): linalg.solve(-alive, np.ones(up.sum()))[0],
            ("downtime_shares", None): blame.ravel() / blame.sum(),
        }
