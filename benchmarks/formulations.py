"""The faces, as Zarr, through `am24 solve` on two workers: 8 formulations, 1,024 starts."""

import json
import subprocess
import sys

import am24_dask as am

from .tools import public_data, scratch

if __name__ == "__main__":
    with scratch() as folder:
        am.convert(public_data() / "faces.npy", store := folder / "faces.zarr")
        command = f"-m am24_dask solve {store} --workers 2 --dashboard-address 127.0.0.1:0 --json"
        command += " --method plain --strategy otf --n-starts 1024 --n-nonzero 16 --random-state 0"
        for number in range(1, 9):
            words = [sys.executable, *command.split(), "--formulation", str(number)]
            found = json.loads(subprocess.check_output(words))
            print(
                f"{found['options']['formulation']}: objective {found['objective'][0]:.7g}, "
                f"gamma {found['gamma']}, {len(found['components'][0])} nonzero, "
                f"{found['seconds']:.1f} s, {found['passes']:.0f} sweeps"
            )
