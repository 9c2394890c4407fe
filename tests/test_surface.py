"""What a release offered, every later one offers. Add a list for each release; never edit one."""

from pathlib import Path

import dask
import pytest

from am24_dask.support import config
from tests.surface import surface

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("surface-*.txt"))


@pytest.mark.filterwarnings("ignore")
def test_nothing_that_was_released_is_lost(tmp_path):
    released = {line for file in RELEASES for line in file.read_text().splitlines()}
    assert len(released) > 400
    assert released - set(surface(tmp_path)) == set()


@pytest.mark.parametrize(
    ("key", "read", "default", "text", "value"),
    [
        ("tile-size", config.tile_bytes, 2**27, "1 kB", 1000),
        ("column-memory", config.column_bytes, 2**29, "1 kB", 1000),
        ("resident-memory", lambda: config.resident_bytes(7), 7, "1 kB", 1000),
        ("scratch-space", lambda: config.scratch_bytes(7000), 7000, "1 kB", 1000),
        ("worker-timeout", config.worker_timeout, 600, "2 hours", 7200),
    ],
)
def test_the_released_settings(key, read, default, text, value):
    assert read() == default
    with dask.config.set({f"am24.{key}": text}):
        assert read() == value
