"""Random members with batteries, cars and heat pumps, over a day or a window."""

import numpy as np

from gridpact.market.charges.tariff import Tariff
from gridpact.market.clearing.lookahead import Lookahead
from gridpact.scenarios.devices.conditions import Conditions
from gridpact.scenarios.devices.kinds import lay_out_members
from support.coalitions import DEFAULT_KEYS, banded, household_profiles


def needs(rng, count, intervals):
    """One day's heat, COP and trips. Some trips span midnight."""
    hour = np.arange(intervals) * 24 / intervals
    leaves, hours = rng.uniform(0, 24, (count, 1)), rng.uniform(1.5, 11, (count, 1))
    away = (hour - leaves) % 24 < hours
    return {
        "heat": rng.uniform(0.5, 4, (count, 1)) * rng.uniform(0.3, 1.5, (count, intervals)),
        "cop": 3 + np.sin(hour / 4) * rng.uniform(0, 1, (count, 1)),
        "away": 1.0 * away,
        "drive": away * rng.uniform(2, 20, (count, 1)) / hours,
        "leaving": 1.0 * (np.roll(away, -1, axis=1) & ~away),
    }


def random_keys(rng, count):
    """Now and then a device is too weak for its task."""

    def some(low, high, otherwise=0.0, share=0.5):
        return np.where(rng.random(count) < share, rng.uniform(low, high, count), otherwise)

    return {
        "battery_kw": some(0.05, 5, share=0.8),
        "battery_kwh": rng.uniform(2, 15, count),
        "soc_max": some(0.7, 1, 1.0),
        "soc_end": some(0.1, 0.7, np.nan),
        "self_discharge": some(0, 0.3),
        "wear": some(0.001, 0.05, np.nan),
        "wear_per_kwh": some(0, 0.04),
        "shift_share": some(0, 0.3),
        "elasticity": some(0.1, 1.5, np.nan),
        "ev_kwh": some(15, 80, share=0.7),
        "ev_kw": rng.uniform(1, 11, count),
        "ev_discharge_kw": some(1, 7),
        "ev_soc_leave": some(0.3, 1, 1.0, 0.8),
        "heat_pump_kw": some(0.7, 4, share=0.7),
        "heat_store_kwh": some(1, 25, share=0.7),
        "heat_store_loss": some(0, 0.9),
    }


def random_stores(seed, count=3, intervals=24, later=0, pooled=False, **given):
    """The members of one day, its tariff, and a look-ahead of `later` intervals if any."""
    rng, step_h = np.random.default_rng(seed), 24 / intervals
    keys = DEFAULT_KEYS | random_keys(rng, count) | given
    keys = {name: np.broadcast_to(np.array(value, float), count) for name, value in keys.items()}
    days = [
        dict(zip(("load", "pv"), household_profiles(rng, count, intervals), strict=True))
        | needs(rng, count, intervals)
        for _ in range(1 + -(-later // intervals))
    ]
    initial, clock = banded(0.21, 0.28, 0.5, intervals), np.arange(intervals + later) % intervals
    price = banded(*rng.uniform(0.15, 0.6, 3), intervals)
    tariff = Tariff(price, np.full(intervals, rng.choice([0.06, 0.06, 0.0, -0.02])))
    today = Conditions(keys, days[0], initial, step_h, pooled)
    if not later:
        return lay_out_members(today), tariff, None
    profiles = {name: np.hstack([day[name] for day in days])[:, : len(clock)] for name in days[0]}
    midnights = tuple(range(intervals, len(clock), intervals))
    window = lay_out_members(
        Conditions(keys, profiles, initial[clock], step_h, pooled, midnights=midnights)
    )
    follows = clock[intervals:]
    feed_in = tariff.feed_in[follows]
    ahead = Lookahead(window, step_h * follows, initial[follows], feed_in, follows, feed_in)
    return lay_out_members(today, window=window), tariff, ahead
