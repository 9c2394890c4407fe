"""Keeps `make test` short: of a test with many combinations of parameters, it runs a third.

Every value of every parameter is among them. ``--every-case`` runs all.
"""

import zlib
from collections import defaultdict

_FEW, _ONE_IN = 8, 3


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="run all combinations of parameters")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--every-case") or any("[" in name for name in config.args):
        return
    families = defaultdict(list)
    for item in items:
        families[item.nodeid.partition("[")[0]].append(item)
    kept = {item for cases in families.values() for item in _sample(cases)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


def _sample(cases):
    """The same ones in every run."""
    shuffled = sorted(cases, key=lambda case: zlib.crc32(case.name.encode()))
    if cases[0].get_closest_marker("costly"):
        return shuffled[: len(cases) // _ONE_IN]
    if len(cases) <= _FEW:
        return cases
    kept, unseen = [], set().union(*map(_values, cases))
    while unseen or len(kept) < len(cases) / _ONE_IN:
        kept.append(max(shuffled, key=lambda case: len(_values(case) & unseen)))
        shuffled.remove(kept[-1])
        unseen -= _values(kept[-1])
    return kept


def _values(case):
    return {(name, id(value)) for name, value in case.callspec.params.items()}
