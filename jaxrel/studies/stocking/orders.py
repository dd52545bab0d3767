"""What to buy, to move and to dispose of, to get from one stock to another."""

from typing import NamedTuple

import numpy as np

from jaxrel.studies.stocking.question import Placed


class Lot(NamedTuple):
    """Some units of one part. A purchase has no source, and surplus has no destination."""

    part: int
    source: int | None
    destination: int | None
    units: int
    on_hand: int = 0
    """How many are on the source's shelf now. The others are in repair or on order."""


class Orders(NamedTuple):
    buy: list[Lot]
    move: list[Lot]
    surplus: list[Lot]

    @staticmethod
    def between(owned: Placed, on_hand: Placed, wanted: Placed) -> "Orders":
        """The fewest units are moved: no place both gives and takes a part."""
        orders = Orders([], [], [])
        for part in np.flatnonzero((owned != wanted).any(axis=1)).tolist():
            extra, shelf = (owned[part] - wanted[part]).tolist(), on_hand[part].tolist()
            givers = [place for place, units in enumerate(extra) if units > 0]
            # The depot gives first and takes last, so that bases get the units that exist already.
            for taker in (place for place in (*range(1, len(extra)), 0) if extra[place] < 0):
                while givers and extra[taker]:
                    giver = givers[0]
                    units = min(extra[giver], -extra[taker])
                    orders.move.append(Lot(part, giver, taker, units, min(units, shelf[giver])))
                    shelf[giver] = max(shelf[giver] - units, 0)
                    extra[giver] -= units
                    extra[taker] += units
                    givers = givers if extra[giver] else givers[1:]
                if extra[taker]:
                    orders.buy.append(Lot(part, None, taker, -extra[taker]))
            orders.surplus.extend(
                Lot(part, x, None, extra[x], min(extra[x], shelf[x])) for x in givers
            )
        return orders
