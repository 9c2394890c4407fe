"""Run these tests on another build of the loops: run_with.py DIRECTORY."""

import sys
from pathlib import Path

import pytest

if __name__ == "__main__":
    build, here = Path(sys.argv[1]).resolve(), Path(__file__).parent
    # An editable installation has an import hook, which would come before the path.
    sys.meta_path[:] = [finder for finder in sys.meta_path if "am24" not in finder.__module__]
    sys.path.insert(0, str(build))
    from _am24_native import portable

    assert Path(portable.__file__).is_relative_to(build)
    print("instruction sets:", *portable.instruction_sets())
    # A sanitizer's report would be lost if the output were captured.
    sys.exit(pytest.main(["-q", "--capture=sys", f"--confcutdir={here}", str(here)]))
