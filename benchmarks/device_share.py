"""How much of the default method a GPU would do, counted on the tests' stand-in for CuPy.

The stand-in counts its own multiplications. For the host's, the package is imported with a counter
around each * / ** and @ on NumPy arrays. A compiled loop counts as one for each entry that it is
given, unless `_IN_LOOPS` knows better.
"""

import ast
import sys
import warnings
from collections import Counter
from importlib.machinery import SourceFileLoader
from pathlib import Path

import numpy as np

ON_HOST = Counter()
_OPERATORS = ast.Mult, ast.Div, ast.Pow, ast.MatMult
_SAMPLED = 20  # starts, of which one is run again in Python to count its steps
_WITHOUT_PRODUCTS = "partners", "signatures", "selection", "packing"  # they add, compare and copy


def counted(result, inner, module):
    if isinstance(result, np.ndarray | np.generic):
        ON_HOST[module] += result.size * inner
    return result


def product(left, right, module):
    return counted(left @ right, left.shape[-1], module)


class Counting(ast.NodeTransformer):
    def visit_FunctionDef(self, node):
        is_compiled = any("compiled" in ast.dump(one) for one in node.decorator_list)
        return node if is_compiled else self.generic_visit(node)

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
    from am24_dask.search import local
    from am24_dask.support import compiling

    call, starts = compiling._Kernel.__call__, Counter()

    def on_working_sets(sets, allowed, limit, control, x, shakes, seeds):
        for k in range(len(x)):
            starts["run"] += 1
            if starts["run"] % _SAMPLED == 1:
                own = *(part[min(k, len(part) - 1)][None] for part in sets[:2]), *sets[2:]
                one = own, allowed[[k]], limit, control, x[[k]], shakes[[k]], seeds[[k]]
                local.improve_each._interpreted(one)
        return 0

    def counting(kernel, *arguments):
        module = kernel.__module__.rpartition(".")[2]
        if kernel is local._round_trip:  # of a sampled start; the x-step has a few for each entry
            (m, length), x = arguments[0].shape, arguments[2]
            ON_HOST["the steps on working sets"] += _SAMPLED * (
                np.count_nonzero(x) * length + 8 * m
            )
        elif kernel is local.improve_each:
            on_working_sets(*arguments)
        elif not compiling._thread.is_interpreting and (
            kernel.__name__ in _IN_LOOPS or module not in _WITHOUT_PRODUCTS
        ):
            count = _IN_LOOPS.get(kernel.__name__, lambda *given: compiling._size(given))
            ON_HOST[kernel.__name__] += count(*arguments)
        return call(kernel, *arguments)

    compiling._Kernel.__call__ = counting


_IN_LOOPS = {
    "_combine": lambda rows, slots, x: np.count_nonzero(x) * rows.shape[1],
    "add_products": lambda y, top, rows, *_: len(y) * rows.size,
    "promises": lambda partner, level, tables, norms, removed, *_: (
        np.count_nonzero(level) * (6 + removed.shape[1])
    ),
    "_decode": lambda *given: given[-1].size,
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
