"""Processes, and a real cluster on loopback."""

import itertools
import os
import signal
import subprocess
import sys
import textwrap

import dask.array as da
import numpy as np
import pytest
import zarr
from typer.testing import CliRunner

import wavemend
from tests.salvaging import files
from wavemend.cli.app import build_app
from wavemend.files.draft import Draft

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("cluster")

OPTIONS = {"effort": "fast", "tile": 32}
PATIENCE = 120


@pytest.fixture(scope="module")
def client():
    """Two worker processes, which are started again if they die."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def case(terrain, tmp_path):
    """Write in.zarr and mask.npy, and give them with the result on threads."""
    image = terrain(130, 180)
    mask = np.random.default_rng(0).random(image.shape) < 0.1
    mask[40:110, 50:130] = True
    stored = zarr.create_array(tmp_path / "in.zarr", data=image * ~mask, chunks=(64, 64))
    np.save(tmp_path / "mask.npy", mask)
    return stored, mask, wavemend.inpaint(stored, mask, **OPTIONS).compute(scheduler="threads")


def command(folder, address):
    files = [folder / "in.zarr", "--mask", folder / "mask.npy", "-o", folder / "out.zarr"]
    return ["inpaint", *map(str, files), "--tile", "32", "--scheduler", address]


def test_processes_give_what_threads_do(case):
    stored, mask, expected = case
    part = wavemend.inpaint(stored, mask, **OPTIONS)[:96, :96]
    assert np.array_equal(part.compute(scheduler="processes", num_workers=1), expected[:96, :96])


def test_a_cluster_gives_what_threads_do(client, case):
    stored, mask, expected = case
    lazy = wavemend.inpaint(da.from_zarr(stored), mask, **OPTIONS)
    assert np.array_equal(client.compute(lazy).result(PATIENCE), expected)


def test_an_array_that_is_persisted_on_the_cluster(client, case):
    stored, mask, expected = case
    with client.as_current():
        lazy = wavemend.inpaint(client.persist(da.from_zarr(stored, chunks=128)), mask, **OPTIONS)
        assert np.array_equal(client.compute(lazy[:64, :64]).result(PATIENCE), expected[:64, :64])


def test_tiles_that_share_a_persisted_chunk_do_not_deadlock(client, case):
    stored, mask, _ = case
    stack = da.from_array(np.stack([stored[:64] * n for n in (1, 2, 3)]), chunks=128)
    expected = wavemend.inpaint(stack, mask[:64], **OPTIONS).compute(scheduler="threads")
    with client.as_current():
        lazy = wavemend.inpaint(client.persist(stack), mask[:64], **OPTIONS)
        assert np.array_equal(client.compute(lazy).result(PATIENCE), expected)


def test_a_method_that_only_the_caller_has_is_named(client, case, spy):
    lazy = wavemend.inpaint(*case[:2], method="spy")
    with pytest.raises(wavemend.InputError, match="lacks the method 'spy'"):
        client.compute(lazy).result(PATIENCE)


def test_a_plugin_that_the_workers_lack_is_named(client, case, tmp_path):
    site = tmp_path / "site"
    (site / "local-1.dist-info").mkdir(parents=True)
    (site / "local-1.dist-info/METADATA").write_text("Name: local\nVersion: 1\n")
    (site / "local-1.dist-info/entry_points.txt").write_text("[wavemend]\nonly-here = only_here\n")
    plugin = """
        from wavemend.plugin import Solver, hookimpl

        class Guess(Solver):
            name = "guess"

            def iterate(self, problem, regularizer):
                yield problem.start()

        @hookimpl
        def wavemend_solvers():
            return [Guess]
    """
    (site / "only_here.py").write_text(textwrap.dedent(plugin))
    start = [sys.executable, "-c", "from wavemend.cli.app import main; main()"]
    run = subprocess.run(
        [*start, *command(tmp_path, client.scheduler.address), "--method", "guess"],
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 1
    assert "lacks the plugin 'only-here', which offers the method 'guess'" in run.stderr
    assert not list(tmp_path.glob("out*"))


def test_the_command_outlives_a_worker(client, case, tmp_path, monkeypatch):
    record = Draft.record
    victim = min(client.run(os.getpid).values())

    counted = itertools.count(1)

    def record_and_kill(draft, entry):
        record(draft, entry)
        if next(counted) == 10:
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

    monkeypatch.setattr(Draft, "record", record_and_kill)
    line = [*command(tmp_path, client.scheduler.address), "--set", "effort=fast"]
    result = CliRunner().invoke(build_app(), line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert victim not in client.run(os.getpid).values()
    assert np.array_equal(zarr.open_array(tmp_path / "out.zarr")[...], case[2])


def test_a_repair_on_a_cluster_gives_what_threads_give(client):
    stream = files.jpeg(files.SMALL, "L", progressive=True)[:1200]
    keywords = {"method": "apdhg", "max_iterations": 5, "tile": 48}
    there = wavemend.repair(stream, scheduler=client.scheduler.address, **keywords)
    np.testing.assert_array_equal(there.image, wavemend.repair(stream, **keywords).image)
    assert (there.image != wavemend.repair(stream, method="none").image).any()
