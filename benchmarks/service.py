"""Two workers against one on a resident 1.9 GB matrix, and what a second job reads from disk."""

import sys

import numpy as np

import am24_dask as am

from .tools import factor_store, iteration_seconds, local_cluster, scratch

_opened = []


def watch_files(folder):
    """Python's audit hook sees every file that this worker opens."""
    sys.addaudithook(
        lambda event, args: event == "open" and folder in str(args[0]) and _opened.append(args[0])
    )


def files_opened():
    count = len(_opened)
    _opened.clear()
    return count


def main():
    with scratch() as folder:
        store = factor_store(folder / "a.zarr", 6000, 40_000)
        with local_cluster(1) as single, local_cluster(2) as pair:
            rounds = [
                [iteration_seconds(store, 64, client=c) for c in (single, pair)] for _ in range(6)
            ]
        one, two = np.median(rounds[1:], axis=0)  # the first imports what it needs
        print(f"an iteration: {one:.3f} s on one worker, {two:.3f} s on two, {one / two:.2f}×")
        with local_cluster(tls=True) as client:
            client.run(watch_files, str(store))
            for which, s in (("first", 16), ("second", 20)):
                result = am.submit(store, n_nonzero=s, random_state=0).result()
                opened = sum(client.run(files_opened).values())
                print(f"{which} job: {result.seconds:.1f} s, {opened} files of the store opened")


if __name__ == "__main__":
    from . import service  # so that workers import these functions, and share their list

    service.main()
