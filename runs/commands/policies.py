"""`gridpact policies`."""

import inspect


def command() -> None:
    """List the policies and rules that a scenario can name."""
    from gridpact.agents.policies.catalogue import KINDS

    for kind in KINDS:
        print(kind.key)
        for name, found in kind.built_in.items():
            print(f"  {name:<18}{(inspect.getdoc(found) or '').splitlines()[0]}")
            if parameters := inspect.signature(found).parameters.values():
                print(
                    " " * 20
                    + "Parameters: "
                    + ", ".join(f"{p.name}={p.default}" for p in parameters)
                )
        for name, target in kind.installed.items():
            print(f"  {name:<17} {target}, from an installed package.")
        print()
    print('Name one of your own as "file.py:Class" or "package.module:Class".')
    print('Name a trained one as "file.policy", which gridpact.agents.save_policy writes.')
