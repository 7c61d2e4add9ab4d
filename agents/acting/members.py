"""Finding the members who act within the day, and what they declare before it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gridpact.agents.acting.actors import Actor
from gridpact.agents.context import Context
from gridpact.agents.policies.hooks import has_hook, unused_hooks
from gridpact.agents.policies.member import Optimal, adjusts, built_in_rule, rule_key
from gridpact.agents.policies.views import Situation, View
from gridpact.agents.prosumer import Prosumer
from gridpact.market.arrays import Ints
from gridpact.scenarios.declarations import Declarations, checked_declaration
from gridpact.scenarios.problems import listing
from gridpact.scenarios.scenario import Day
from gridpact.scenarios.schema.members import ALONE


def member_actors(context: Context, prosumers: Sequence[Prosumer]) -> list[Actor]:
    """Members on the same built-in rule act as one block, and each of the others by itself."""
    actors, blocks = [], dict[tuple[Any, ...], list[Prosumer]]()
    own_replies = type(prosumers[0]).reply is not Prosumer.reply
    for prosumer in prosumers:
        rule = built_in_rule(policy := prosumer.policy)
        if not has_hook(type(rule or policy), "act"):
            continue
        if rule is None:
            bound, rows = prosumer._bound_policy, np.array([prosumer.position])
            situation = partial(getattr, bound, "situation")
            actors.append(Actor(policy, rows, situation, bound.guard, single=True))
        elif not own_replies:  # or the rule would undo what the subclass has answered
            blocks.setdefault(rule_key(rule), []).append(prosumer)
    for first, *others in blocks.values():
        rows = np.array([each.position for each in (first, *others)])
        rule, guard = built_in_rule(first.policy), first._bound_policy.guard
        actors.append(Actor(rule, rows, partial(_block_situation, context, rows), guard))
    return actors


def declarations(context: Context, prosumers: Sequence[Prosumer], day: Day) -> Declarations:
    """What members tell their coordinators of `day`. One alone tells nobody."""
    found, tariff = {}, day.terms.initial_tariff
    for prosumer in prosumers:
        if has_hook(type(prosumer.policy), "declare") and prosumer.coalition != ALONE:
            bound = prosumer._bind(day)
            told = bound.guard.call(
                bound.policy.declare, View(tariff.price, tariff.feed_in, bound.situation)
            )
            truth = {
                name: own[prosumer.position] for name, own in context.scenario.assets.keys.items()
            }
            if checked := checked_declaration(told, truth, len(tariff.price), bound.guard):
                found[prosumer.position] = checked
    return found


def policy_notes(prosumers: Sequence[Prosumer], coordinating: object) -> list[str]:
    """What a user may wrongly expect of the members' policies, and of the `coordinating` one."""
    kinds = {type(each.policy): each.policy for each in prosumers}
    notes = [note for kind, own in kinds.items() for note in unused_hooks(kind, adjusts(own))]
    return notes + unused_hooks(type(coordinating)) + _uncoordinated(prosumers)


def _uncoordinated(prosumers: Sequence[Prosumer]) -> list[str]:
    """A subclass of `Optimal` that overrides `plan` is easily taken to be coordinated still."""
    policies = (each for each in prosumers if each.coalition != ALONE)
    names = {
        each.policy_name
        for each in policies
        if isinstance(policy := each.policy, Optimal)
        and type(policy).plan is not Optimal.plan
        and not policy.uses_internal_price
    }
    if not names:
        return []
    return [
        f"Policy {listing(sorted(names))} overrides the plan of Optimal, so its members plan for "
        "their own meters and forgo the gain of coordination. To stay coordinated, override adjust "
        "or act in its place, or set uses_internal_price = True."
    ]


def _block_situation(context: Context, rows: Ints) -> Situation:
    return Situation(context.calendar_of(context.day), context.day.members.take(rows), [], False)
