"""Run another benchmark with a bare search, as in `bare fields wide --against DIRECTORY`.

It keeps the first read, the first rounds of the index, one wave for each component, and the sweeps
that confirm the answer. So it shows what a lighter search could save at the most; and with `later`
or `weak`, what that would lose.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from .tools import scratch

# The benchmarks start processes of their own, so this goes into a copy of the package.
_STRIPPING = """

def _strip():
    from .search import converging, detection, proposals, race

    def first_wave(self, *given):
        self.n_waves = getattr(self, "n_waves", 0) + 1
        return any_wave(self, *given) if self.n_waves == 1 else []

    any_wave, race.Race._wave = race.Race._wave, first_wave
    detection.Need.next_rounds = property(lambda need: need.index.n_rounds)
    detection.Need.n_pivots_to_complete, detection.Need.is_unsure = 0, False
    proposals.Proposals.crosses = lambda *_: []
    race.Race._shake_leader = lambda _: None
    converging.Converger.shakes_for = lambda *_: -1  # no escapes at all


_strip()
"""

if __name__ == "__main__":
    name, *arguments = sys.argv[1:] or ["fields", "wide"]
    with scratch() as checkout:
        for package in ("am24_dask", "benchmarks"):
            shutil.copytree(Path(__file__).parents[1] / package, checkout / package)
        with (checkout / "am24_dask" / "solver.py").open("a") as solver:
            solver.write(_STRIPPING)
        command = sys.executable, "-m", f"benchmarks.{name}", *arguments
        settings = os.environ | {"PYTHONPATH": str(checkout)}
        sys.exit(subprocess.call(command, cwd=checkout, env=settings))
