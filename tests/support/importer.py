"""Answering the questions of `gridpact import`, and checking the profiles that it writes."""

import shlex

import numpy as np
import pandas as pd

from support.command import gridpact


def commands_in(message):
    return [shlex.split(line)[1:] for line in message.splitlines() if line.startswith("  gridpact")]


def settled(*arguments, answer=0):
    """Import, which must stop, and paste one of the commands that it prints."""
    refused = gridpact("import", *arguments, "--out", "new")
    assert refused.status == 2, refused.out
    finished = gridpact(*commands_in(refused.err)[answer])
    assert finished.status == 0, finished.err
    return refused.err, finished.out


def profiles(folder="new"):
    """Each member's load, and its PV or None."""
    load = pd.read_csv(f"{folder}/load.csv", index_col=0)
    try:
        pv = pd.read_csv(f"{folder}/pv.csv", index_col=0).reindex(load.index)
    except FileNotFoundError:
        pv = pd.DataFrame()
    return {name: (load[name].to_numpy(), pv.get(name)) for name in load}


def assert_members(members, folder="new"):
    found = profiles(folder)
    assert len(found) == len(members), list(found)
    for (load, pv), (right_load, right_pv) in zip(found.values(), members, strict=True):
        np.testing.assert_allclose(load, right_load, atol=1e-3)
        assert (pv is None) == (right_pv is None)
        if pv is not None:
            np.testing.assert_allclose(pv, right_pv, atol=1e-3)
