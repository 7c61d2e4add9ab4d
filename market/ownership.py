"""Which player each meter belongs to.

A shared asset is not a player. Each owner's part of it is a meter of its own, with the asset's
power, capacity and PV times that owner's share, and goes wherever the owner goes. The parts that a
group owns can do together exactly what one asset of their summed size could, since costs are convex
and scale with size. Schedulers therefore need to know nothing of assets.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridpact.market.arrays import Ints
from gridpact.market.coalitions import Coalitions


@dataclass(frozen=True)
class Ownership:
    """The first `players` meters are the members' own, and meter k belongs to `player[k]`."""

    players: int
    player: Ints

    @staticmethod
    def of(ids: Ints, owner_ids: Ints) -> "Ownership":
        """From the ids of meters and of their owners, who are all among the first meters."""
        players = int((ids == owner_ids).sum())
        if players == len(ids):
            return Ownership(players, np.arange(players))
        order = np.argsort(ids[:players])
        return Ownership(players, order[ids[order].searchsorted(owner_ids)])

    @property
    def has_assets(self) -> bool:
        return len(self.player) > self.players

    @cached_property
    def alone(self) -> Coalitions:
        """Each player's meters."""
        if not self.has_assets:
            return Coalitions.singletons(self.players)
        return Coalitions.from_labels(self.player)

    def meters(self, coalitions: Coalitions) -> Coalitions:
        """The meters of each of `coalitions` of players."""
        if not self.has_assets:
            return coalitions
        each = self.alone.take(coalitions.positions)
        return Coalitions(each.positions, each.offsets[coalitions.offsets], coalitions.near_prices)

    def rows(self, players: Ints) -> Ints:
        """The meters of `players`, with their own first."""
        if not self.has_assets:
            return players
        parts = np.flatnonzero(np.isin(self.player[self.players :], players))
        return np.append(players, self.players + parts)

    def sums(self, values: Any) -> Any:
        """Add up `values` (meters, ...) for each player."""
        if not self.has_assets:
            return values
        totals = values[: self.players].copy()
        np.add.at(totals, self.player[self.players :], values[self.players :])
        return totals

    def of_assets(self, values: Any) -> Any:
        """The same, without the players' own meters."""
        return self.sums(np.concatenate([0 * values[: self.players], values[self.players :]]))
