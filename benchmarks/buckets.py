"""From a bucket to a bucket, on a cluster that shares no disk; and what a sparse image costs.

    python -m benchmarks.buckets --weed PATH [--quick] [cluster] [faults] [sparse] [tiles]

PATH is SeaweedFS's ``weed``, as conda-forge's seaweedfs installs it. The S3 server, the scheduler,
two workers and two machines for the command each get a network namespace, and reach nothing else.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import zarr

import wavemend
from benchmarks.common import bundled, parser, print_table
from benchmarks.namespaces import HOME, Machine, isolate, machines
from wavemend.io.storage import Url, files_in
from wavemend.io.stores import copy_store

BIN = Path(sys.executable).parent
CHUNK, LOST = 1024, 65535
FLAGS: list[object] = ["--missing-value", LOST]
SETTINGS = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_ENDPOINT_URL": "http://10.0.0.2:8333",
    "AWS_EC2_METADATA_DISABLED": "true",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


@dataclass
class Run:
    """A command that has ended: its status, wall and CPU seconds, and peak memory in MB."""

    status: int
    seconds: float
    cpu: float
    memory: float


def write_sparse(path: Path, side: int, islands: int, chunk: int = CHUNK) -> None:
    """Write an array with some chunks of a picture, of which every second one is damaged."""
    array = zarr.create_array(path, shape=(side, side), dtype="uint16", chunks=(chunk, chunk))
    random, count = np.random.default_rng(0), side // chunk
    picture = np.tile(bundled("camera"), (2, 2))[:chunk, :chunk] * 200 + 1000
    for number, place in enumerate(random.choice(count**2, islands, replace=False)):
        values = (picture + random.normal(0, 100, picture.shape)).astype(np.uint16)
        if number % 2 == 0:
            values[random.random(values.shape) < 0.05] = LOST
            values[chunk // 2 :][:4, chunk // 8 : -chunk // 8] = LOST
        row, column = (at * chunk for at in divmod(int(place), count))
        array[row : row + chunk, column : column + chunk] = values


def waited(process: subprocess.Popen, meanwhile: Callable[[], None] = lambda: None) -> Run:
    """Wait for a process to end."""
    began, memory = time.perf_counter(), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(OSError, StopIteration):  # the kernel's own count includes this parent's
            lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            memory = int(next(line for line in lines if line.startswith("VmHWM")).split()[1])
        meanwhile()
        time.sleep(0.02)
    process.returncode, usage = os.waitstatus_to_exitcode(ended[1]), ended[2]
    seconds = time.perf_counter() - began
    return Run(process.returncode, seconds, usage.ru_utime + usage.ru_stime, memory / 1024)


def local(source: Path, output: Path, *flags: object, common: list[object] = FLAGS) -> Run:
    """Run the command on this computer's own disk."""
    words = [BIN / "wavemend", "inpaint", source, "-o", output, "--overwrite", *common, *flags]
    run = waited(subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL))
    assert run.status == 0
    return run


def same_files(first: Path, second: Url) -> bool:
    """Say whether two stores have the same files, byte for byte."""
    names = sorted(files_in(first))
    equal = ((first / name).read_bytes() == (second / name).read_bytes() for name in names)
    return names == sorted(files_in(second)) and all(equal)


class Site:
    """The S3 server, the scheduler, the workers and the machines that run the command."""

    def __init__(self, hosts: list[Machine], weed: Path) -> None:
        self.store, scheduler, *self.hosts, self.desk, self.other_desk = hosts
        options = [f"-dir={HOME}", f"-ip={self.store.address}", "-master.telemetry=false"]
        options += ["-volume.max=16", "-master.volumeSizeLimitMB=1024", "-volume.minFreeSpace=0"]
        self.address = f"tcp://{scheduler.address}:8786"
        self.services = [
            self.store.start(weed, "server", "-s3", *options),
            scheduler.start(
                BIN / "dask", "scheduler", "--no-dashboard", "--host", scheduler.address
            ),
        ]
        self.workers: list[subprocess.Popen] = []
        for _ in range(120):
            with suppress(Exception):
                Url("s3://data")._system().mkdir("data")
            with suppress(wavemend.InputError):
                return Url("s3://data/ready").write_bytes(b"1")
            time.sleep(0.5)
        raise SystemExit(f"The S3 server did not start:\n{(self.store.disk / 'log').read_text()}")

    def add_worker(self, number: int) -> None:
        """Start a worker, and wait until the scheduler has it."""
        host, plain = self.hosts[number], ("--no-dashboard", "--no-nanny", "--memory-limit", "0")
        words = ("worker", self.address, "--nthreads", "1", "--host", host.address, *plain)
        self.workers.append(host.start(BIN / "dask", *words))
        while "Registered to" not in (host.disk / "log").read_text():
            time.sleep(0.1)

    def command(
        self, source: str, name: str, *flags: object, desk: Machine | None = None
    ) -> subprocess.Popen:
        """Start the command, with the output, the mask and the report in the bucket."""
        words = [f"s3://data/{source}", "-o", f"s3://data/{name}.ome.zarr", *FLAGS, *flags]
        words += ["--save-mask", f"s3://data/{name}-mask.zarr", "--scheduler", self.address]
        words += ["--report", f"s3://data/{name}.json"]
        return (desk or self.desk).start(BIN / "wavemend", "inpaint", *words)

    def measured(self, source: str, name: str, size: int) -> list[object]:
        """Run the command, and return a row of the table."""

        def cpu() -> np.ndarray:
            groups = ([w for w in self.workers if w.poll() is None], self.services)
            times = [[psutil.Process(each.pid).cpu_times() for each in group] for group in groups]
            return np.array([sum(t.user + t.system for t in group) for group in times])

        before, traffic, desk = cpu(), self.store.traffic(), self.desk.traffic()
        run = waited(self.command(source, name))
        assert run.status == 0, (self.desk.disk / "log").read_text()
        moved = (self.store.traffic() - traffic) / size, (self.desk.traffic() - desk) / 1e6
        return [run.seconds, *(cpu() - before).tolist(), run.cpu, run.memory, *moved]


def prepared(folder: Path, name: str, side: int, islands: int) -> int:
    """Put a sparse OME-Zarr in ``folder`` and in the bucket, and return its stored bytes."""
    write_sparse(plain := folder / f"{name}.zarr", side, islands)
    wavemend.write(path := folder / f"{name}.ome.zarr", wavemend.read(plain, lazy=True))
    copy_store(path, Url(f"s3://data/{path.name}"))
    return sum((path / file).stat().st_size for file in files_in(path))


def faults(site: Site, source: str, chunks: int) -> Iterator[list[object]]:
    """Disturb one run again and again, and yield what came of each fault."""
    written = Url("s3://data/faults.ome.zarr/0")
    chunks *= 4  # a chunk of the picture is four of the output

    def count() -> int:
        return sum(1 for _ in written.files())

    def after(more: int, action: Callable[[], object]) -> Callable[[], None]:
        """Return a check that acts once, when ``more`` further chunks are there."""
        goal = [count() + more]

        def check() -> None:
            time.sleep(0.1)
            if goal and count() >= goal[0]:
                goal.clear()
                action()

        return check

    def lose_worker_and_link() -> None:
        site.workers[0].kill()
        site.store.plug(False)
        time.sleep(5)
        site.store.plug(True)

    def last_lines(desk: Machine) -> str:
        return " / ".join((desk.disk / "log").read_text().splitlines())

    first, kill = after(1, lose_worker_and_link), after(chunks // 2, lambda: command.kill())
    command = site.command(source, "faults")
    run = waited(command, lambda: first() or kill())
    looks_whole = (Url("s3://data/faults.ome.zarr") / "zarr.json").is_file()
    events = "A worker is killed, the store is cut off for 5 s, the command is killed"
    yield [events, run.status, run.seconds, f"looks finished: {looks_whole}"]
    site.add_worker(0)
    command = site.command(source, "faults", "--resume", desk=site.other_desk)
    run = waited(command, after(1, lambda: site.store.plug(False)))
    site.store.plug(True)
    events = "Resumed elsewhere; the store is cut off for good"
    yield [events, run.status, run.seconds, last_lines(site.other_desk)]
    run = waited(site.command(source, "faults", "--resume"))
    facts = json.loads(Url("s3://data/faults.json").read_bytes())["files"][0]
    yield ["Resumed", run.status, run.seconds, f"{facts['tiles_reused']} tiles reused"]


def on_cluster(folder: Path, weed: Path, wanted: list[str], quick: bool) -> None:
    """Print the tables of the runs from bucket to bucket."""
    (disks := folder / "disks").mkdir()
    names = ("store", "scheduler", "worker-1", "worker-2", "desk", "other-desk")
    sides, islands = {"small": 32768, "large": 102400}, 12 if quick else 40
    with machines(disks, *names) as hosts:
        site, rows = Site(hosts, weed), []
        sizes = {"warm": prepared(folder, "warm", 2048, 3)}
        sizes["small"] = prepared(folder, "small", sides["small"], max(islands // 10, 2))
        sizes["large"] = prepared(folder, "large", sides["large"], islands)
        mask = ("--save-mask", folder / "mask.zarr")
        here = local(folder / "large.ome.zarr", folder / "out.ome.zarr", *mask)
        rows.append(["10.5", "local", here.seconds, "", "", here.cpu, here.memory, "", "", ""])

        def equal(name: str) -> bool:
            pairs = (("out.ome.zarr", f"{name}.ome.zarr"), ("mask.zarr", f"{name}-mask.zarr"))
            return all(same_files(folder / a, Url(f"s3://data/{b}")) for a, b in pairs)

        for count in (1, 2):
            site.add_worker(count - 1)
            site.measured("warm.ome.zarr", f"warm-{count}", sizes["warm"])
            for name in ("large", "small")[:count] if "cluster" in wanted else ():
                row = site.measured(f"{name}.ome.zarr", f"{name}-{count}", sizes[name])
                same = equal(f"large-{count}") if name == "large" else ""
                rows.append([f"{sides[name] ** 2 / 1e9:.1f}", count, *row, same])
        if "cluster" in wanted:
            header = ["Gigapixels", "Workers", "Seconds", "CPU, workers", "CPU, servers"]
            header += ["CPU, command", "Command's peak MB", "Bytes moved / stored"]
            print_table("Bucket to bucket", [*header, "MB through the command", "Equal"], rows)
            print(f"\nSpeed-up of two workers: {rows[1][2] / rows[2][2]:.2f}")
            print(f"The large image has {sizes['large'] / 1e6:.0f} MB in {islands} chunks.")
        if "faults" in wanted:
            header = ["What happens", "Exit status", "Seconds", "Outcome"]
            print_table("Faults", header, faults(site, "large.ome.zarr", islands))
            print(f"\nThe output and the mask equal those of the local run: {equal('faults')}")


def sparse(folder: Path) -> None:
    """Print the times of two images that hold one chunk each."""
    runs = {}
    for side in (10240, 32768):
        write_sparse(source := folder / f"{side}.zarr", side, 1)
        every = [
            local(source, folder / "one.zarr", "--set", "effort=fast", common=FLAGS[:2])
            for _ in range(3)
        ]
        runs[side] = [min(run.seconds for run in every), min(run.cpu for run in every)]
    rows = [[f"{side}²", *times] for side, times in runs.items()]
    rows.append(["Ratio", *np.divide(runs[32768], runs[10240]).tolist()])
    print_table("One written chunk", ["Side", "Seconds", "CPU seconds"], rows)


def tiles(folder: Path) -> None:
    """Print the command's memory as the number of tiles grows."""
    rows = []
    for side in (2048, 65536):
        write_sparse(source := folder / f"tiles-{side}.zarr", side, 16, chunk=64)
        run = local(
            source, folder / "tiles.zarr", "--tile", 64, "--method", "harmonic", common=FLAGS[:2]
        )
        rows.append([f"{(side // 64) ** 2:,}", run.seconds, run.cpu, run.memory])
    print_table("Many tiles", ["Tiles", "Seconds", "CPU seconds", "Peak MB"], rows)


def main() -> None:
    """Run the chosen parts."""
    flags = parser(__doc__)
    flags.add_argument("parts", nargs="*", default=["cluster", "faults", "sparse", "tiles"])
    flags.add_argument("--weed", type=Path, default=Path("weed"), help="SeaweedFS's program")
    arguments = flags.parse_args()
    FLAGS.extend(["--method", "biharmonic"] * arguments.quick)
    if clustered := {"cluster", "faults"} & set(arguments.parts):
        isolate("benchmarks.buckets")
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    os.environ.update(SETTINGS)
    with tempfile.TemporaryDirectory() as folder:
        if clustered:
            on_cluster(Path(folder), arguments.weed, arguments.parts, arguments.quick)
        for part in (each for each in (sparse, tiles) if each.__name__ in arguments.parts):
            part(Path(folder))


if __name__ == "__main__":
    main()
