"""Machines on one computer: each has a network namespace, an address and a disk of its own.

They hang on a bridge that leads nowhere else. This needs Linux with iproute2 and util-linux, and
no privileges where user namespaces are allowed.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: Where each machine sees a disk that no other does.
HOME = "/mnt"
_INSIDE = "WAVEMEND_BENCHMARK_ISOLATED"


def isolate(module: str) -> None:
    """Run this program again in namespaces of its own, unless it is in them already."""
    if _INSIDE not in os.environ:
        # With process numbers of its own, all that it starts ends with it.
        command = [
            "unshare",
            "-Urnmp",
            "--kill-child",
            "--mount-proc",
            sys.executable,
            "-um",
            module,
        ]
        command += sys.argv[1:]
        raise SystemExit(subprocess.call(command, env=os.environ | {_INSIDE: "1"}))
    ip("link set dev lo up")
    ip("link add name hub type bridge")
    ip("address add 10.0.0.1/24 dev hub")
    ip("link set dev hub up")


def ip(words: str, *prefix: str) -> None:
    """Run the ``ip`` command."""
    subprocess.run([*prefix, "ip", *words.split()], check=True)


class Machine:
    """A host with the address 10.0.0.``number``, whose disk is the folder ``disk``."""

    def __init__(self, number: int, disk: Path) -> None:
        self.address, self._link, self._processes = f"10.0.0.{number}", f"link{number}", []
        self.disk = disk
        disk.mkdir()
        holder = subprocess.Popen(["unshare", "-nm", "sleep", "infinity"])
        self._processes.append(holder)
        while Path(f"/proc/{holder.pid}/comm").read_text().strip() != "sleep":
            time.sleep(0.01)
        self._enter = ["nsenter", "-t", str(holder.pid), "-n", "-m", "--preserve-credentials"]
        ip(f"link add name {self._link} type veth peer name eth0 netns {holder.pid}")
        ip(f"link set dev {self._link} master hub up")
        for words in (f"address add {self.address}/24 dev eth0", "link set dev eth0 up"):
            ip(words, *self._enter)
        ip("link set dev lo up", *self._enter)
        # Its own disk appears at HOME, and the folder of all disks is hidden from it.
        for words in (["--bind", str(disk), HOME], ["-t", "tmpfs", "none", str(disk.parent)]):
            subprocess.run([*self._enter, "mount", *words], check=True)

    def start(self, *command: object, log: str = "log") -> subprocess.Popen:
        """Start a program in the machine's working folder."""
        with (self.disk / log).open("w") as output:
            process = subprocess.Popen(
                [*self._enter, "env", "-C", HOME, f"TMPDIR={HOME}", *map(str, command)],
                stdout=output,
                stderr=output,
            )
        self._processes.append(process)
        return process

    def plug(self, connected: bool) -> None:
        """Cut its link, or mend it."""
        ip(f"link set dev {self._link} {'master hub' if connected else 'nomaster'}")

    def traffic(self) -> int:
        """Return the bytes that it has sent and received."""
        lines = Path("/proc/self/net/dev").read_text().splitlines()
        counts = next(line for line in lines if f"{self._link}:" in line).partition(":")[2].split()
        return int(counts[0]) + int(counts[8])

    def stop(self) -> None:
        """End all that was started on it."""
        for process in self._processes:
            process.kill()
            process.wait()


@contextmanager
def machines(folder: Path, *names: str) -> Iterator[list[Machine]]:
    """Yield a machine for each name, with its disk in ``folder``."""
    made: list[Machine] = []
    try:
        for number, name in enumerate(names, 2):
            made.append(Machine(number, folder / name))
        yield made
    finally:
        for machine in made:
            machine.stop()
