"""The page /am24, in a browser."""

import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest

import am24_dask as am
from am24_dask.watching.board import page_address
from tests.oracles import correlated
from tests.stores import until

pytestmark = pytest.mark.filterwarnings("ignore")
A = correlated(200, 9000)
_SOURCES = """name => [...Bokeh.documents[0].all_models]
    .filter(model => model.type == "ColumnDataSource" && model.columns().includes(name))
    .map(model => Array.from(model.data[name]))"""


def test_stages_rounds_slots_and_the_leader(client, page, tmp_path):
    def held_up(block, gate=tmp_path / "gate"):
        while not gate.exists():
            time.sleep(0.05)
        return block

    array = da.from_array(A, (200, 3000)).map_blocks(held_up, meta=np.empty((0, 0)))
    page.goto(page_address(client))
    with ThreadPoolExecutor() as pool:
        try:
            persisting = pool.submit(am.open_matrix(array).persist)
            page.get_by_text("9,000: persist").wait_for(timeout=20_000)
            time.sleep(1.5)  # past the first heartbeat
            page.get_by_text("first read").wait_for()
        finally:
            (tmp_path / "gate").touch()
        data = persisting.result()
    for s in (5, 30):
        am.solve(data, n_nonzero=s, n_components=2, scale=True, random_state=0, client=client)
    until(lambda: page.get_by_text("finished ·").count() == 3)
    titles = page.get_by_role("heading").all_inner_texts()
    assert "n_nonzero=30" in titles[0] and "n_nonzero=5," in titles[1]
    said = page.get_by_text("finished ·").nth(1).inner_text()
    assert "round(s) of the index" in said and "confirming" not in said
    stages, slots, objectives = (page.evaluate(_SOURCES, name) for name in ("stage", "slot", "ys"))
    assert all(stages) and sorted(map(len, objectives)) == [0, 2, 2]
    assert max(len(bars) - len(set(bars)) for bars in slots) > 10  # slots that were refilled
    page.screenshot(path=tmp_path / "dashboard.png")
    assert page.errors == []
