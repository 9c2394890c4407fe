import os
import shutil
from pathlib import Path

import dask
import pytest

import am24_dask as am
from am24_dask.cli import main


@pytest.fixture(autouse=True, scope="session")
def own_home(tmp_path_factory):
    os.environ["AM24_HOME"] = str(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("AM24_DATA"):
        pytest.skip("set AM24_DATA to the directory of public data; see docs/contributing.md")
    return Path(os.environ["AM24_DATA"])


@pytest.fixture
def small_tiles():
    """So that a small matrix keeps its chunks as tiles, and takes the paths of a large one."""
    with dask.config.set({"am24.tile-size": 2000}):
        yield


@pytest.fixture
def streamed(small_tiles):
    with dask.config.set({"am24.resident-memory": 0}):
        yield


@pytest.fixture(scope="module")
def client():
    with am.cluster("local", workers=2, dashboard_address="127.0.0.1:0") as client:
        yield client


@pytest.fixture
def am24(capsys):
    """Run the command in this process: (exit code, stdout, stderr)."""

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def page():
    """A page of headless Chromium, whose ``errors`` lists what its scripts raise."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1500, "height": 900})
        page.errors = []
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        yield page
        browser.close()


@pytest.fixture
def as_if_large(monkeypatch):
    """So that a small matrix is searched as a large one is: by way of a sketch and a copy."""
    for name in ("WHOLE_GRAM", "SMALL", "FEW_STORED"):
        monkeypatch.setattr(f"am24_dask.first_read.prepare.{name}", 0)
    monkeypatch.setattr("am24_dask.matrix.sketch._ALL_ROWS", 0)
    for name in ("_SMALL", "_SMALL_GRAM"):
        monkeypatch.setattr(f"am24_dask.search.ordinary.{name}", 0)


@pytest.fixture
def no_copy(monkeypatch):
    """So that the host searches A itself, as a device does."""
    monkeypatch.setattr("am24_dask.first_read.prepare.needs_copy", lambda *_: False)
