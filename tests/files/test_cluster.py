import os
import shutil
import signal
import subprocess
import sysconfig

import numpy as np
import pytest
import tifffile
from scenes import scene

import napari_robust_diffusion as rd

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_cluster_gives_the_same_result_even_if_a_worker_dies(client, tmp_path):
    noisy, _ = scene((70, 250, 250))
    tifffile.imwrite(tmp_path / "in.tif", noisy)
    (stack,) = rd.read(tmp_path / "in.tif")
    recipe = rd.tune(stack.data, iterations=90, edge_stop="lorentzian")
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_midway(share):
        if share > 0.4 and victims:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    rd.stream(recipe, stack, tmp_path / "out.zarr", memory="412MiB", progress=kill_midway)
    assert not victims
    expected = recipe.apply(noisy)
    np.testing.assert_array_equal(rd.read(tmp_path / "out.zarr")[0].data, expected)
    np.testing.assert_array_equal(recipe.apply(stack.data + 0).compute(), expected)

    noisy = noisy[:30, :100]
    tifffile.imwrite(tmp_path / "less.tif", noisy)
    command = [
        "denoise",
        tmp_path / "less.tif",
        "-o",
        tmp_path / "out.tif",
        "--scheduler",
        client.scheduler.address,
    ]
    with distributed.get_task_stream(client) as tasks:
        subprocess.run(
            [shutil.which("robust-diffusion", path=sysconfig.get_path("scripts")), *command],
            check=True,
        )
    assert tasks.data
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), rd.denoise(noisy))


def test_each_task_of_a_cluster_may_write_a_file(client, tmp_path):
    def job(path):
        import dask.array as da

        import napari_robust_diffusion as rd

        rd.write(path, rd.Stack(da.ones((2, 8, 8), chunks=4, dtype="uint8"), axes="TYX"))

    paths = [tmp_path / "a.tif", tmp_path / "b.zarr"]  # one for each thread of the cluster
    for task in client.map(job, paths):
        task.result(timeout=120)
    assert [rd.read(path)[0].data.sum().compute() for path in paths] == [128, 128]
