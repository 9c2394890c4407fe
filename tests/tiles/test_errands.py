"""Workers search the sketch for the driver, and keep what their tiles need for each sweep."""

import dask.array as da
import pytest

import am24_dask as am
from am24_dask.search import on_sketch
from am24_dask.search.race import Race
from am24_dask.tiles import errands, on_cluster
from am24_dask.watching.monitor import Monitor
from tests.oracles import assert_same, correlated
from tests.stores import until

pytestmark = pytest.mark.usefixtures("as_if_large")
A = da.from_array(correlated(6200, 90), (6200, 30))
OPTIONS = {"n_nonzero": 5, "n_components": 2, "scale": True, "random_state": 0}


@pytest.mark.parametrize("has_room", [True, False])
def test_the_driver_searches_the_sketch_only_if_no_worker_has_room(has_room, client, monkeypatch):
    run, here = Race.run, []
    monkeypatch.setattr(Race, "run", lambda *a: (here.append(1), run(*a))[1])
    if not has_room:
        monkeypatch.setattr(on_sketch, "_BYTES_AN_ENTRY", 1e12)
    result = am.solve(A, 2, client=client, **OPTIONS)
    assert bool(here) != has_room
    assert_same(result, am.solve(A.compute(), 2, **OPTIONS))
    until(lambda: not any(client.has_what().values()))


def test_the_starts_are_followed_while_a_worker_runs_them(client, monkeypatch):
    seen, watch = [], Monitor.watch
    monkeypatch.setattr(on_cluster, "_POLL", 0.02)
    monkeypatch.setattr(
        Monitor, "watch", lambda m, standing: (seen.append(standing), watch(m, standing))
    )
    am.solve(A, 2, client=client, n_starts=400, **OPTIONS)
    assert len({tuple(one.slots) for one in seen if one.stage == "searching the sketch"}) > 1


def test_means_and_weights_are_sent_once_for_all_sweeps(client, monkeypatch):
    sent, send = [], errands.Sent.send
    monkeypatch.setattr(errands.Sent, "send", lambda *a: (sent.append(a[1]), send(*a))[1])
    wide = correlated(60, 20_000)
    options = {"n_nonzero": 5, "scale": True, "method": "plain", "random_state": 0, "n_starts": 4}
    result = am.solve(wide, client=client, **options)
    assert result.starts["iterations"].max() > 3
    assert 0 < max(map(sent.count, sent)) <= 3  # for the random starts, the sweeps, and the overlap
    assert_same(result, am.solve(wide, **options))
    until(lambda: not any(client.has_what().values()))


def test_ctrl_c_stops_the_worker_too(client, monkeypatch):
    def interrupt(monitor, standing):
        raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "watch", interrupt)
    with pytest.raises(KeyboardInterrupt):
        am.solve(A, 2, client=client, n_starts=2000, **OPTIONS)
    assert not any(client.run(lambda: len(errands._reports)).values())
