"""How much of the default method a GPU would do, counted on the tests' stand-in for CuPy.

The stand-in counts its own multiplications. For the host's, the package is imported with a counter
around each * / ** and @ on NumPy arrays. A compiled loop counts as one for each entry that it is
given, unless `_IN_LOOPS` knows better.
"""

import ast
import sys
import warnings
from collections import Counter
from functools import partial
from importlib.machinery import SourceFileLoader
from pathlib import Path

import numpy as np

ON_HOST = Counter()
_OPERATORS = ast.Mult, ast.Div, ast.Pow, ast.MatMult
# These loops only add, compare and copy.
_WITHOUT_PRODUCTS = "select hash_keys partners_in_order merge_partners count_betters nearest"


def counted(result, inner, module):
    if isinstance(result, np.ndarray | np.generic):
        ON_HOST[module] += result.size * inner
    return result


def product(left, right, module):
    return counted(left @ right, left.shape[-1], module)


class Counting(ast.NodeTransformer):
    def visit_BinOp(self, node):
        if not isinstance(self.generic_visit(node).op, _OPERATORS):
            return node
        if isinstance(node.op, ast.MatMult):
            return _call("product", node.left, node.right)
        return _call("counted", node, ast.Constant(1))

    def visit_AugAssign(self, node):
        if not isinstance(self.generic_visit(node).op, _OPERATORS):
            return node
        target = ast.parse(ast.unparse(node.target), mode="eval").body
        return [node, ast.Expr(_call("counted", target, ast.Constant(1)))]

    def visit_Call(self, node):
        if getattr(self.generic_visit(node).func, "attr", "") not in ("vecdot", "matvec"):
            return node
        inner = ast.parse(f"({ast.unparse(node.args[0])}).shape[-1]", mode="eval").body
        return _call("counted", node, inner)


def _call(name, *arguments):
    function = ast.parse(f"__import__('__main__').{name}", mode="eval").body
    return ast.Call(function, [*arguments, ast.Name("__name__", ast.Load())], [])


def count_in_the_package():
    get_code = SourceFileLoader.get_code

    def with_counters(loader, name):
        if not name.startswith("am24_dask"):
            return get_code(loader, name)
        tree = Counting().visit(ast.parse(loader.get_source(name)))
        return compile(ast.fix_missing_locations(tree), loader.path, "exec")

    SourceFileLoader.get_code = with_counters


def count_in_loops():
    from am24_dask.support.native import loops, loops_for

    def counting(name, *arguments):
        found = getattr(loops_for(None), name)(*arguments)
        if name == "improve_each":  # for each step; the x-step has a few for each entry
            (m, length), s = arguments[0][0].shape[1:], arguments[2][1]
            ON_HOST["the steps on working sets"] += found * (s * length + 8 * m)
        elif name not in _WITHOUT_PRODUCTS.split():
            ON_HOST[name] += _IN_LOOPS.get(name, entries_of)(*arguments)
        return found

    type(loops).__getattr__ = lambda _, name: partial(counting, name)


def entries_of(*values):
    return sum(entries_of(*v) if isinstance(v, tuple) else getattr(v, "size", 0) for v in values)


_IN_LOOPS = {
    "combine": lambda rows, slots, x, u: np.count_nonzero(x) * rows.shape[1],
    "products": lambda y, rows, v: len(y) * rows.size,
    "promises": lambda partners, counts, correlations, norms, removed, *_: (
        np.count_nonzero(partners[1]) * (6 + removed.shape[1])
    ),
    "decode": lambda *given: len(given[-2]) * given[-1].shape[1],
}


def run(name, source, card_bytes, **options):
    import cupy

    import am24_dask as am

    cupy.cuda.limit[0], cupy.multiplied[0] = card_bytes, 0
    cupy.crossed.update(dict.fromkeys(cupy.crossed, 0))
    ON_HOST.clear()
    result = am.solve(source, device="cuda", progress=False, **options)
    host, device = ON_HOST.total(), cupy.multiplied[0]
    most = ", ".join(f"{name} {count / host:.0%}" for name, count in ON_HOST.most_common(3))
    crossed = " and ".join(f"{nbytes / 1e6:.0f} MB {way}" for way, nbytes in cupy.crossed.items())
    print(
        f"{name}: {device / (device + host):.1%} of {(device + host) / 1e9:.0f} billion "
        f"multiplications on the device (the host's: {most}); {crossed}; {result.passes:.2f} "
        f"reads; variance {result.explained_variance.sum():.2f}",
        flush=True,
    )


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "standins"))
    count_in_the_package()
    count_in_loops()
    warnings.simplefilter("ignore")
    from . import generated
    from .planted import TEN, planted
    from .tools import scratch

    request = {"n_components": 10, "scale": True, "random_state": 0}
    with scratch() as folder:
        generated.genotypes(folder / "a.bed", 2000, 200_000)
        run("a .bed of 100 MB", folder / "a.bed", 8e9, n_nonzero=50, missing="mean", **request)
    floats = planted(2000, 200_000, (2000, 2500), strengths=TEN)[0]
    run("3.2 GB of float64 on a card of 8 GB", floats, 8e9, n_nonzero=20, **request)
    run("the same on a card of 3 GB, packed there", floats, 3e9, n_nonzero=20, **request)
