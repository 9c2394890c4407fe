"""The public surface of the package, as one line of text for each thing that a program may use."""

import argparse
import contextlib
import inspect
import io
import json

import numpy as np

import am24_dask as am
from am24_dask.cli import build_parser, main


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{name}(**)"
            continue
        where = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({parameter.name}{default}){where}"


def members(instance):
    """The package's own: what is inherited from a library is that library's to keep."""
    kind = instance if isinstance(instance, type) else type(instance)
    owners = [base for base in kind.__mro__ if base.__module__.startswith("am24_dask")]
    names = {name for owner in (*owners, instance) for name in vars(owner)}
    for name in sorted(name for name in names if not name.startswith("_")):
        yield f"{kind.__name__}.{name}"
        if inspect.isfunction(method := getattr(kind, name, None)):
            yield from arguments(f"{kind.__name__}.{name}", method)


def commands():
    parser = build_parser()
    yield from (f"am24 {flag}" for flag in parser._option_string_actions)
    (group,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in group.choices.items():
        for place, action in enumerate(command._get_positional_actions()):
            yield f"am24 {name} argument {place}"
            yield from (f"am24 {name} {choice}" for choice in action.choices or ())
        for flag, action in command._option_string_actions.items():
            yield f"am24 {name} {flag} takes {action.nargs}"
            yield from (f"am24 {name} {flag} {choice}" for choice in action.choices or ())


def json_keys(command, file):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main([command, str(file), "--json"])
    found = json.loads(out.getvalue())
    inner = [*found.get("options", ()), *found.get("components", [[()]])[0][0]]
    yield from (f"am24 {command} --json: {key}" for key in found)
    yield from (f"am24 {command} --json: within, {key}" for key in inner)


def surface(folder):
    A = np.arange(48.0).reshape(8, 6) ** 2 % 11
    np.save(file := folder / "a.npy", A)
    for name in dir(am):
        yield name
        if callable(thing := getattr(am, name)) and name not in ("Result", "Dataset"):
            yield from arguments(name, thing)
    result, path = am.solve(A), am.path(A, [1, 2])
    for instance in (result, path, am.open_matrix(A), am.SparsePCA().fit(A), am.Job):
        yield from members(instance)
    tables = {"starts": result.starts, "history": result.history, "loadings": result.to_frame()}
    for name, table in (tables | {"path": path.to_frame()}).items():
        yield from (f"column {column} of {name}" for column in table)
    yield from commands()
    yield from json_keys("solve", file)
    yield from json_keys("info", file)
