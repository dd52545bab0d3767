"""A plant's block diagram, in lines that each fit a sheet of paper.

Many like members are drawn once, with their number. A block that is still too large becomes a box
that refers to a further diagram.
"""

import re
from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from jaxrel.report.plants import shapes
from jaxrel.report.plants.shapes import BOX_WIDTH, GAP, PAD, Shape
from jaxrel.report.wording import short_share_text
from jaxrel.systems.plants.layout import Member, PlantLayout, Unit, UnitGroup, units_in
from jaxrel.systems.plants.plant import Plant
from jaxrel.systems.structures.network import Network

_WIDEST, _TALLEST, _FEW_UNITS = 900, 640, 60
_MOST_ALIKE, _MOST_WIRED, _COLUMNS, _IN_A_GRID = 4, 9, 6, 54


class Drawing(NamedTuple):
    title: str
    """Empty for the whole plant's."""
    lines: list[Markup]


def block_diagram(plant: Plant, shares: np.ndarray) -> list[Drawing]:
    """`shares` has each unit's share of the downtime."""
    drafter = _Drafter(PlantLayout.of(plant), np.nan_to_num(shares))
    drawings = [Drawing("", drafter.lines(drafter.layout.root, "", "Block diagram of the plant"))]
    for title, group, name in drafter.referred:  # It grows as its entries are drawn.
        drawings.append(Drawing(title, drafter.lines(group, name, title)))
    return drawings


class _Drafter:
    def __init__(self, layout: PlantLayout, shares: np.ndarray) -> None:
        self.layout, self._shares = layout, shares
        self._most_alike = _MOST_ALIKE if len(shares) <= _FEW_UNITS else 1
        self.referred: list[tuple[str, UnitGroup, str]] = []

    def lines(self, group: UnitGroup, name: str, description: str) -> list[Markup]:
        rows = _in_rows(self._links(group, name), _WIDEST)
        return [
            shapes.line_of(shapes.in_series(row), not at, row is rows[-1], description)
            for at, row in enumerate(rows)
        ]

    def _links(self, group: UnitGroup, name: str) -> list[Shape]:
        """The shapes that stand in series in a diagram of the group alone."""
        if not self._is_series(group):
            return self._drawn_out(group, name)
        links = []
        for members, own in self._runs(group, name, 1):
            mark = len(self.referred)
            shape, first = self._run(members, own, "all needed"), members[0]
            if not _fits(shape) and isinstance(first, UnitGroup):
                del self.referred[mark:]
                is_open = len(members) == 1 and self._is_series(first)
                links += self._in_pieces(first, own) if is_open else self._apart(members, own)
            else:
                links.append(shape)
        return links

    def _in_pieces(self, group: UnitGroup, name: str) -> list[Shape]:
        """A series that takes several lines, with its name over each."""
        links, rule = self._links(group, name), "stops when down" * group.stops
        if len(group.members) == 1 or not (name or rule):
            return links
        return [
            shapes.framed(shapes.in_series(row), name + " (continued)" * bool(at), rule)
            for at, row in enumerate(_in_rows(links, _WIDEST - 2 * PAD))
        ]

    def _apart(self, members: Sequence[Any], name: str) -> list[Shape]:
        if len(members) == 1:
            return self._drawn_out(members[0], name)
        return [self._reference(members, name, "all needed")]

    def _drawn_out(self, group: UnitGroup, name: str) -> list[Shape]:
        """A vote or a network, with boxes for its members if they are too large."""
        mark = len(self.referred)
        if _fits(shape := self._group(group, name)):
            return [shape]
        del self.referred[mark:]
        frame = self.layout.frames[group.frame]
        runs = self._runs(group, name, 1)
        boxes = [self._reference(members, own) for members, own in runs]
        is_few = len(boxes) <= _MOST_WIRED or isinstance(frame, Network)
        if is_few and _fits(shape := self._wired(group, name, boxes, runs)):
            return [shape]
        if isinstance(frame, Network):
            del self.referred[mark:]
            notes = (f"{a} to {b}" for a, b in frame.edges)
            boxes = [self._reference(*run, note) for run, note in zip(runs, notes, strict=True)]
        starts = range(0, len(boxes), _IN_A_GRID)
        grids = [shapes.in_grid(boxes[at : at + _IN_A_GRID], _COLUMNS) for at in starts]
        rules = [
            self._rule(group) + f" (one block, sheet {at + 1} of {len(grids)})" * (len(grids) > 1)
            for at in range(len(grids))
        ]
        return [shapes.framed(x, name, rule, False) for x, rule in zip(grids, rules, strict=True)]

    def _group(self, group: UnitGroup, name: str) -> Shape:
        if not self._is_series(group):
            runs = self._runs(group, name, self._most_alike)
            return self._wired(group, name, [self._run(*run) for run in runs], runs)
        runs = self._runs(group, name, 1)
        links = [self._run(*run, "all needed") for run in runs]
        if len(runs) == 1 and runs[0][1] == name and not group.stops:
            return links[0]
        rule = "stops when down" * group.stops
        whole = shapes.in_series(links)
        return shapes.framed(whole, name, rule) if name or rule else whole

    def _wired(
        self, group: UnitGroup, name: str, members: list[Shape], runs: list[tuple[list, str]]
    ) -> Shape:
        frame = self.layout.frames[group.frame]
        if isinstance(frame, Network) and all(a != b for a, b in frame.edges):
            order = _node_order(frame)
            ends = [(order.index(a), order.index(b)) for a, b in frame.edges]
            return shapes.framed(shapes.in_network(members, ends, list(map(str, order))), name)
        if group.rule == "other":
            too_wide = Shape(Markup(), np.inf, 0, 0)
            is_plain = not isinstance(frame, Network) and all(x.width == BOX_WIDTH for x in members)
            grid = shapes.in_grid(members, _COLUMNS)
            return shapes.framed(grid, name, self._rule(group), False) if is_plain else too_wide
        firsts = np.cumsum([0, *(len(own) for own, _ in runs)])
        on_duty = int(np.searchsorted(firsts, self._k(group))) if group.rule == "standby" else None
        inner = shapes.in_parallel(members, on_duty) if len(members) > 1 else members[0]
        return shapes.framed(inner, name, self._rule(group))

    def _run(self, members: Sequence[Member], name: str, rule: str = "") -> Shape:
        """One member, or one for several like it."""
        first = members[0]
        if isinstance(first, Unit):
            return self._reference(members, name, rule * (len(members) > 1))
        if len(members) == 1:
            return self._group(first, name)
        count = ", ".join(filter(None, [f"{len(members):,} like this", rule]))
        return shapes.framed(self._group(first, ""), name, count)

    def _reference(self, members: Sequence[Member], name: str, note: str = "") -> Shape:
        """A box for units, or for groups that are then drawn apart."""
        first, count = members[0], f"{len(members):,} × " * (len(members) > 1)
        share = float(sum(self._shares[unit.number] for x in members for unit in units_in(x)))
        if isinstance(first, UnitGroup):
            number = f"diagram {len(self.referred) + 2}"
            title = ": ".join(filter(None, [number.capitalize(), name]))
            self.referred.append((title, first, name))
            note = ", ".join(filter(None, [note, f"see {number}"]))
            return shapes.box(count + (name or "Block"), note, title, share, "unit apart")
        name = name or first.name
        uses = [f"{key[1][:-1]} {key[2]}" for key in (first.crew, first.store) if key]
        whole = first.name + f" and {len(members) - 1:,} like it" * (len(members) > 1)
        hint = "; ".join([whole, *uses, f"{short_share_text(share)} of the downtime"])
        return shapes.box(count + name, note or (first.crew[2] if first.crew else ""), hint, share)

    def _runs(self, group: UnitGroup, name: str, most: int) -> list[tuple[list[Member], str]]:
        """The members with their names, and together where over `most` in a row are alike."""
        count, given = len(group.members), getattr(self.layout.frames[group.frame], "names", None)
        names = given or [f"{name} {at + 1}" if name and count > 1 else name for at in range(count)]

        def likeness(at: int) -> Hashable:
            stem = re.sub(r" \d+$", "", names[at])
            return at if group.rule == "other" else (stem, self._likeness(group.members[at]))

        runs: list[tuple[list[Member], str]] = []
        for _, run in groupby(range(count), likeness):
            places = list(run)
            if len(places) > most:
                stem = re.sub(r" \d+$", "", names[places[0]])
                is_unnamed = not stem and isinstance(group.members[places[0]], Unit)
                runs.append(([group.members[at] for at in places], "unit" if is_unnamed else stem))
            else:
                runs += [([group.members[at]], names[at]) for at in places]
        return runs

    def _likeness(self, member: Member) -> Hashable:
        if isinstance(member, Unit):
            return member.kind, member.crew, member.store
        frame = self.layout.frames[member.frame]
        own = member.frame if member.rule == "other" else self._rule(member)
        return (
            own,
            member.stops,
            getattr(frame, "names", None),
            *map(self._likeness, member.members),
        )

    def _k(self, group: UnitGroup) -> int:
        return group.k if isinstance(group.k, int) else int(self.layout.count(group.k))

    def _is_series(self, group: UnitGroup) -> bool:
        return group.rule != "other" and self._k(group) == len(group.members)

    def _rule(self, group: UnitGroup) -> str:
        frame = self.layout.frames[group.frame]
        if group.rule == "other":
            return "a network" if isinstance(frame, Network) else type(frame).__name__
        vote = f"{self._k(group):,} of {len(group.members):,}"
        if group.rule == "vote":
            return vote
        speed = float(frame.dormancy)
        return f"{vote}, " + (f"standby at {speed:.3g}" if speed else "cold standby")


def _in_rows(links: Sequence[Shape], width: float) -> list[list[Shape]]:
    rows: list[list[Shape]] = [[]]
    for shape in links:
        if rows[-1] and sum(x.width + GAP for x in rows[-1]) + shape.width > width:
            rows.append([])
        rows[-1].append(shape)
    return rows


def _fits(shape: Shape) -> bool:
    return shape.width <= _WIDEST and shape.height <= _TALLEST


def _node_order(network: Network) -> list[Any]:
    """The nodes from the source to the sink, by their distance from the source."""
    order = [network.source]
    for node in order:
        near = (b if a == node else a for a, b in network.edges if node in (a, b))
        order += [x for x in dict.fromkeys(near) if x not in (*order, network.sink)]
    rest = dict.fromkeys(x for edge in network.edges for x in edge)
    return [*order, *(x for x in rest if x not in (*order, network.sink)), network.sink]
