"""Real worker processes, on loopback."""

import os
import threading

import dask.array as da
import numpy as np
import psutil
import pytest
import scenes
import zarr
from distributed import Client, LocalCluster, get_task_stream

import napari_deconv as nd

PSF = scenes.gaussian((1, 1), (5, 5))
JOB = {"solver": nd.RichardsonLucy(8, background=3), "tile": (24, 32)}
IMAGE = scenes.record(scenes.tissue, (96, 96), PSF, 300).image.astype(np.uint16)


@pytest.fixture(scope="module")
def expected():
    return nd.deconvolve(IMAGE, PSF, **JOB)


@pytest.fixture(scope="module")
def cluster(expected):
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


def test_workers_read_and_write_their_own_tiles(client, expected, tmp_path, monkeypatch):
    source = zarr.create_array(tmp_path / "in.zarr", data=IMAGE, chunks=(20, 96))
    # Only this process is patched.
    monkeypatch.setattr("napari_deconv._tiling.work.Work.read", None)
    monkeypatch.setattr("napari_deconv._io.layout.Layout.to_stored", None)
    with get_task_stream(client) as stream:
        result = nd.deconvolve(source, PSF, **JOB, out=tmp_path / "out.ome.zarr")
    names = [str(task["key"]).split("-")[0] for task in stream.data]
    assert (names.count("work"), names.count("tile")) == (1, 12)
    np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("kind", ["numpy", "memmap", "dask", "persisted"])
def test_any_input_gives_the_local_result(client, expected, tmp_path, kind):
    np.save(tmp_path / "in.npy", np.pad(IMAGE, 3)[::-1])
    source = {
        "numpy": lambda: IMAGE,
        "memmap": lambda: np.load(tmp_path / "in.npy", mmap_mode="r")[::-1][3:-3, 3:-3],
        "dask": lambda: da.from_array(IMAGE, 48),
        "persisted": lambda: da.from_array(IMAGE, 48).persist(),
    }[kind]()
    plan = nd.plan(source, PSF, **JOB)
    np.testing.assert_array_equal(plan.run().data, expected)
    np.testing.assert_array_equal(plan.lazy().compute(), expected)


def test_the_budget_is_the_workers(client):
    plan = nd.plan(np.broadcast_to(np.uint16(1), (40000, 40000)), PSF, JOB["solver"])
    assert plan.peak_memory <= 500e6 and plan.threads == 1


def test_cancelling_and_failing_leave_a_store_that_resumes(client, expected, tmp_path):
    store, cancel = tmp_path / "out.ome.zarr", threading.Event()
    with pytest.raises(nd.Cancelled):
        nd.deconvolve(IMAGE, PSF, **JOB, out=store, cancel=cancel, progress=lambda _: cancel.set())
    flag, tester = tmp_path / "broken", os.getpid()

    def fail_on_workers(block):
        if flag.exists() and os.getpid() != tester:
            raise OSError("bad sector")
        return block

    source = da.from_array(IMAGE, 48).map_blocks(fail_on_workers, dtype=IMAGE.dtype)
    flag.touch()
    with pytest.raises(nd.RunError, match="bad sector"):
        nd.deconvolve(source, PSF, **JOB, out=store)
    flag.unlink()
    np.testing.assert_array_equal(nd.deconvolve(source, PSF, **JOB, out=store), expected)


def test_losing_a_worker_changes_nothing(client, expected, tmp_path):
    victims = list(client.run(os.getpid).values())[:1]

    def kill_one(progress):
        if progress.tiles_done == 2 and victims:
            psutil.Process(victims.pop()).kill()

    result = nd.deconvolve(IMAGE, PSF, **JOB, out=tmp_path / "out.ome.zarr", progress=kill_one)
    assert not victims
    np.testing.assert_array_equal(result, expected)
