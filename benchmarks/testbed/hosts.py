"""Hosts with their own names, network stacks and shared memory, joined by a bridge. They share the file system.

All of it lies inside the namespaces that `isolate` enters, which have no route out. The machine's own interfaces, name
and /etc/hosts are untouched, and however the program ends, the kernel ends its processes and drops its namespaces.
"""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from benchmarks.common import ROOT
from benchmarks.testbed.delay import DelayLine

NAMES = ("host1", "host2", "host3", "host4")
LOGIN = "login"  # this process's own host, which holds the bridge
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate((*NAMES, LOGIN), 1)}
_INSIDE = "HPC_TESTBED_INSIDE"
_UNSHARE = ["unshare", "--net", "--uts", "--ipc", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
_MTU = 9000


def _obstacle() -> str:
    """Why there can be no test hosts here, if so."""
    if missing := [name for name in ("unshare", "nsenter", "setpriv", "ip") if not shutil.which(name)]:
        return f"they need Linux with util-linux and iproute2, and {missing[0]} is not installed"
    trial = "ip link add br0 type bridge && ip link add v0 type veth peer name v1 && mount -t tmpfs none /run"
    done = subprocess.run([*_UNSHARE, "sh", "-c", trial], capture_output=True, text=True, check=False)
    if done.returncode:
        hint = "; it takes root" * bool(os.geteuid())
        return f"this system does not allow network namespaces with a bridge ({done.stderr.strip()}){hint}"
    return ""


def isolate() -> None:
    """Start this program again as the first process of new namespaces. Where it cannot, say why, and exit with 0."""
    if os.getpid() == 1 and os.environ.get(_INSIDE):
        return
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    if obstacle := _obstacle():
        print(f"SKIPPED: nothing was run on test hosts, as {obstacle}", file=sys.stderr)
        sys.exit(0)
    # While it waits, unshare is deaf to SIGTERM. As a child that dies with this process, it need not hear.
    command = ["setpriv", "--pdeathsig", "KILL", *_UNSHARE, sys.executable, *sys.orig_argv[1:]]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    sys.exit(subprocess.run(command, env=os.environ | {_INSIDE: "1"}, check=False).returncode)


def wait_for(what: str, condition: Callable[[], object], seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:.0f} s for {what}")
        time.sleep(0.05)


def _do(command: str) -> None:
    subprocess.run(shlex.split(command), check=True)


class Hosts:
    """The four hosts. Their links are veth pairs, or run through a `delay`. Call `isolate` first."""

    def __init__(self, folder: Path, delay: DelayLine | None = None) -> None:
        if os.getpid() != 1 or not os.environ.get(_INSIDE):
            raise RuntimeError("call isolate() first: these commands would change the machine's own network")
        self.folder, self._holders = folder, dict[str, int]()
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{a} {n}\n" for n, a in ADDRESSES.items()))
        _do(f"mount --bind {shlex.quote(str(folder / 'hosts'))} /etc/hosts")
        _do("mount -t tmpfs none /run")  # where `ip netns` keeps its names
        _do(f"hostname {LOGIN}")
        _do(f"ip link add bridge0 mtu {_MTU} type bridge")
        self._bring_up("", "bridge0", LOGIN)
        for name in NAMES:
            _do(f"ip netns add {name}")
            if delay:
                delay.connect("eth0", name)
            else:
                _do(f"ip link add eth0 type veth peer name {name}")
            _do(f"ip link set eth0 mtu {_MTU} netns {name}")
            _do(f"ip link set {name} mtu {_MTU} master bridge0")
            self._bring_up(f"-n {name}", "eth0", name)
            self.boot(name)

    @staticmethod
    def _bring_up(where: str, device: str, name: str) -> None:
        _do(f"ip {where} address add {ADDRESSES[name]}/24 dev {device}")
        _do(f"ip {where} link set {device} up")
        _do(f"ip {where} link set lo up")

    def boot(self, name: str) -> None:
        """Give a host its name and an empty /dev/shm and /run, in a process that keeps them, and plug it in."""
        mounts = "mount -t tmpfs none /dev/shm && mount -t tmpfs none /run"
        script = f"hostname {name} && {mounts} && echo up && exec sleep infinity"
        command = ["nsenter", f"--net=/run/netns/{name}", "unshare", "--uts", "--ipc", "--mount", "sh", "-c", script]
        holder = subprocess.Popen(command, stdout=subprocess.PIPE)
        with holder.stdout as said:
            if not said.readline():
                raise RuntimeError(f"{name} did not start")
        self._holders[name] = holder.pid
        (self.folder / f"{name}.pid").write_text(str(holder.pid))
        _do(f"ip link set {name} up")

    def on(self, name: str, *words: object) -> list[str]:
        """The command that runs these words on a host."""
        return ["nsenter", f"--target={self._holders[name]}", "-n", "-u", "-i", "-m", "--wd=.", *map(str, words)]

    def processes(self, name: str) -> list[psutil.Process]:
        """Those that are alive on a host, but for the one that keeps its name."""
        network, found = Path("/run/netns", name).stat().st_ino, []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                if Path(f"/proc/{process.pid}/ns/net").stat().st_ino == network and process.pid != self._holders[name]:
                    found.append(process)
        return found

    def lose(self, name: str, silently: bool) -> None:
        """Kill every process of a host. If `silently`, as in a power cut, no peer hears its connections close."""
        if silently:
            _do(f"ip link set {name} down")
        os.kill(self._holders[name], signal.SIGKILL)
        while left := self.processes(name):
            for action in (psutil.Process.suspend, psutil.Process.kill):  # none lives to report another's death
                for process in left:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        action(process)

    def mpiexec(self, names: tuple[str, ...], each: int, *words: object) -> list[str]:
        """The command that runs Python under Open MPI's mpiexec, from the first of these hosts, `each` ranks on each.

        Its stand-in for ssh passes on as little of the environment as ssh does.
        """
        shell = self.folder / "remote-shell"
        kept = shlex.join(f"{name}={environment().get(name, '')}" for name in ("HOME", "PATH", "TMPDIR"))
        pid = f'"$(cat {shlex.quote(str(self.folder))}/"$host".pid)"'
        shell.write_text(f'#!/bin/sh\nhost=$1; shift\nexec nsenter -t {pid} -n -u -i -m env -i {kept} sh -c "$*"\n')
        shell.chmod(0o755)
        launcher = [Path(sys.executable).with_name("mpiexec"), "--host", ",".join(f"{name}:{each}" for name in names)]
        launcher += ["-n", each * len(names), "--bind-to", "none", "--mca", "plm_rsh_agent", shell, "-x", "PYTHONPATH"]
        return self.on(names[0], *launcher, sys.executable, *words)


def environment() -> dict[str, str]:
    """For all that runs on the hosts. They share a few cores, so a rank that waits must give way."""
    settings = {"OMPI_MCA_mpi_yield_when_idle": "1", "OMPI_MCA_btl_tcp_if_include": "eth0"}
    return os.environ | settings | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1", "TMPDIR": "/run"}
