"""Run the named benchmarks, or all but the longest: python -m benchmarks [NAME...]"""

import subprocess
import sys

USUAL = (
    "sweeps iteration strategies scaling formulations quality speed "
    "fields preparing later draws rounding hidden tight weak detection reads proofs joint choosing "
    "ablation chance checksums peers out_of_core overheads text convert service startup "
    "ordinary how_many panels notices"
)

if __name__ == "__main__":
    for name in sys.argv[1:] or USUAL.split():
        print(f"\n## {name}", flush=True)
        # A process each, so that none inherits another's memory or threads.
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
