"""Converting text, against pyarrow's parsing alone; and memory at ten times the size."""

import shutil
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.csv

import am24_dask as am

from .tools import peak_memory, scratch, timed


def append(file, columns, delimiter):
    table = pa.table(list(columns), [str(j) for j in range(len(columns))])
    pyarrow.csv.write_csv(
        table, file, pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
    )


def write_csv(path, pieces):
    with path.open("wb") as file:
        file.write(",".join(f"c{j}" for j in range(100)).encode() + b"\n")
        append(
            piece := pa.BufferOutputStream(),
            np.random.default_rng(0).normal(size=(100, 20_000)).round(6),
            ",",
        )
        file.writelines([piece.getvalue()] * pieces)
    return lambda: pyarrow.csv.read_csv(path)


def write_bag_of_words(path, pieces):
    generator, n = np.random.default_rng(0), 8000
    words = np.cumsum(generator.integers(1, 500, (n, 200)), axis=1).ravel()
    with path.open("wb") as file:
        file.write(f"{n * pieces}\n100000\n{len(words) * pieces}\n".encode())
        for k in range(pieces):
            rows = np.arange(k * n + 1, (k + 1) * n + 1).repeat(200)
            append(file, (rows, words, generator.geometric(0.6, len(words))), " ")
    read = pyarrow.csv.ReadOptions(skip_rows=3, column_names=list("dwc"))
    types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys("dwc", pa.int32()))
    return lambda: pyarrow.csv.read_csv(path, read, pyarrow.csv.ParseOptions(delimiter=" "), types)


def measure(source, parse, store):
    with (
        subprocess.Popen(
            [sys.executable, "-m", "am24_dask", "convert", source, store], stdout=subprocess.DEVNULL
        ) as command,
        peak_memory(command.pid) as peak,
    ):
        command.wait()
    ours, peer = [], []
    for _ in range(3):
        shutil.rmtree(store)
        ours.append(timed(lambda: am.convert(source, store))[0])
        peer.append(timed(parse)[0])
    ours, peer = np.median(ours), np.median(peer)
    print(
        f"{source.name}, {source.stat().st_size / 1e6:.0f} MB: {ours:.2f} s, {ours / peer:.2f}× "
        f"pyarrow's {peer:.2f} s; the command peaks at {peak[0] / 1e6:.0f} MB"
    )


if __name__ == "__main__":
    for name, write in (("a.csv", write_csv), ("docword.txt", write_bag_of_words)):
        for pieces in (6, 60):
            with scratch() as folder:
                measure(folder / name, write(folder / name, pieces), folder / "a.zarr")
    help_command = [sys.executable, "-m", "am24_dask", "--help"]
    print(f"am24 --help: {1e3 * timed(lambda: subprocess.check_output(help_command), 5)[0]:.0f} ms")
