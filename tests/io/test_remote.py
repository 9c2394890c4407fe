"""Stores on a server of the test's own, and the secrets that reach them."""

import json
import pickle
import traceback

import numpy as np
import pytest
import zarr
from scipy import sparse

import am24_dask as am
from tests.io.containers import COLUMNS, FRAME, GAPPY, A, packed
from tests.web import Handler, serving

pytestmark = pytest.mark.filterwarnings("ignore")
SECRET = "hunter2"
STORAGE = {"headers": {"Authorization": f"Bearer {SECRET}"}}


@pytest.mark.parametrize("source", [FRAME, sparse.csr_array(A)])
def test_a_converted_store_on_a_server_that_does_not_list(source, tmp_path):
    am.convert(source, tmp_path / "a.zarr")
    packed("to_zarr")(tmp_path / "sea.zarr")
    with serving(tmp_path, lists=False) as site:
        np.testing.assert_array_equal(am.open_matrix(f"{site}/sea.zarr"), GAPPY)
        np.testing.assert_array_equal(data := am.open_matrix(f"{site}/a.zarr"), A)
        assert sparse.issparse(source) or list(data.feature_names) == COLUMNS
        next(file for file in tmp_path.glob("a.zarr/**/0") if file.is_file()).unlink()
        with pytest.raises(OSError, match="is gone"):
            am.solve(data)


@pytest.mark.parametrize("name", ["a.zarr", f"a.npy?token={SECRET}"])
def test_no_secret_is_kept_or_shown(name, tmp_path, client, am24):
    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(24, 5))
    np.save(tmp_path / "a.npy", A)
    storage = {} if "?" in name else STORAGE
    with serving(tmp_path, token=SECRET) as site:
        url, files = f"{site}/{name}", {"output": tmp_path / "r", "checkpoint": tmp_path / "c"}
        result = am.submit(url, storage_options=storage, **files).result(60)
        np.testing.assert_allclose(
            result.transform(url, storage_options=storage), result.transform(A)
        )
        with pytest.raises(OSError, match="storage-options") as refused:
            am.solve(
                url.replace(SECRET, "wrong-" + SECRET[1:]),
                storage_options={"headers": {"X": SECRET}},
            )
        queue = "--cluster", "slurm", "--cores", 1, "--memory", "2GB", "--dry-run"
        code, *script = am24("solve", url, "--storage-options", json.dumps(storage), *queue)
    seen = [
        pickle.dumps(result),
        *(file.read_bytes() for file in files.values()),
        script,
        traceback.format_exception(refused.value)[-1],
        am.list_jobs().to_csv(),
        client.get_events(),
        client.get_worker_logs(),
        client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks)),
    ]
    assert (code, SECRET[1:] in repr(seen)) == (0, False)


@pytest.mark.parametrize(
    "server", [{"ranges": False}, {"hides": True}, {"token": SECRET, "lists": False}]
)
def test_sharded_zarr_with_empty_chunks_on_a_plain_server(server, tmp_path, client):
    values = np.where(np.arange(24)[:, None] < 12, A, 0)
    zarr.create_array(tmp_path / "a.zarr", data=values, chunks=(3, 5), shards=(12, 10))
    with serving(tmp_path, **server) as site:
        data = am.open_matrix(f"{site}/a.zarr" + f"?key={SECRET}" * ("token" in server))
        np.testing.assert_array_equal(data, values)
        found = am.solve(data, n_nonzero=3, client=client).objective
    np.testing.assert_allclose(found, am.solve(values, n_nonzero=3).objective)


def test_chunks_are_not_taken_for_empty_once_the_store_is_forbidden(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(6, 5))
    with serving(tmp_path, hides=True) as site:
        data = am.open_matrix(f"{site}/a.zarr")
        (tmp_path / "a.zarr").rename(tmp_path / "withdrawn")
        with pytest.raises(OSError, match="403"):
            np.asarray(data)


def test_a_group_that_cannot_be_listed_asks_for_a_key(tmp_path):
    zarr.open_group(tmp_path / "a.zarr", mode="w").create_array("values", data=A)
    with serving(tmp_path, lists=False) as site, pytest.raises(ValueError, match="key="):
        am.open_matrix(f"{site}/a.zarr")


def test_one_forbidden_chunk_is_an_error(tmp_path, monkeypatch):
    def send_head(handler, usual=Handler.send_head):
        return handler.send_error(403) if handler.path.endswith("c/1/0") else usual(handler)

    zarr.create_array(tmp_path / "a.zarr", data=A, chunks=(6, 5))
    monkeypatch.setattr(Handler, "send_head", send_head)
    with serving(tmp_path) as site, pytest.raises(OSError, match="403"):
        np.asarray(am.open_matrix(f"{site}/a.zarr"))
