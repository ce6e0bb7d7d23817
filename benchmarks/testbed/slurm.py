"""A real Slurm on the test hosts: its controller on the login host, and one node of one core on each of the others."""

import os
import shutil
import subprocess

from benchmarks.testbed.hosts import LOGIN, NAMES, Hosts, environment, wait_for

SETTINGS = """
ClusterName=testbed
SlurmctldHost={login}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=/run/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir=/run/spool
TmpFS=/run
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
# A cluster waits minutes before it gives a node up.
SlurmdTimeout=6
MessageTimeout=4
TCPTimeout=1
KillWait=2
ReturnToService=2
NodeName={nodes} CPUs=1 RealMemory=4096
PartitionName=all Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""
SITE = f'cores_per_node = 1\nmemory_per_node_gb = 4\nmost_nodes = {len(NAMES)}\nmpi = "pmix"\n'


def missing_program() -> str | None:
    return next((name for name in ("munged", "slurmctld", "slurmd", "sbatch") if not shutil.which(name)), None)


class Slurm:
    """Its daemons end with the namespaces. `site` is its site file, and `environment` reaches it."""

    def __init__(self, hosts: Hosts) -> None:
        self._hosts, self.folder = hosts, hosts.folder / "slurm"
        self.folder.mkdir()
        self.site, settings = self.folder / "site.toml", self.folder / "slurm.conf"
        self.site.write_text(SITE)
        settings.write_text(SETTINGS.format(folder=self.folder, login=LOGIN, nodes=",".join(NAMES)))
        (self.folder / "munge.key").touch(0o600)
        (self.folder / "munge.key").write_bytes(os.urandom(128))
        self.environment = environment() | {"SLURM_CONF": str(settings)}
        files = [f"--{kind}-file=/run/munge.{kind}" for kind in ("pid", "log", "seed")]
        self._munged = [
            "munged",
            "--force",
            "--socket=/run/munge.socket",
            f"--key-file={self.folder}/munge.key",
            *files,
        ]
        self._start(*self._munged)
        self._start("slurmctld", "-c")
        for name in NAMES:
            self.start_node(name)
        wait_for("Slurm's nodes", lambda: self.ask("sinfo", "--noheader", "--format=%t") == "idle", 60)

    def _start(self, *words: str) -> None:
        with (self.folder / "start.log").open("a") as log:
            subprocess.run(words, env=self.environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, check=True)

    def start_node(self, name: str) -> None:
        self._start(*self._hosts.on(name, *self._munged))
        self._start(*self._hosts.on(name, "slurmd", "-c"))

    def ask(self, *words: str) -> str:
        """What one of Slurm's commands prints."""
        return subprocess.run(words, env=self.environment, capture_output=True, text=True, check=False).stdout.strip()
