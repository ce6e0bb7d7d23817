"""Size a job's nodes, memory and time, and submit it to Slurm.

launch/submit calls this with launch/site.toml as the site file.
"""

import os
import shlex
import shutil
import subprocess
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from hpc_tomo import cluster
from hpc_tomo.base.errors import InputError
from hpc_tomo.commands.run import add_job_arguments

if TYPE_CHECKING:
    from hpc_tomo.parallel.ranks import Ranks

SCRIPT = Path(cluster.__file__).with_name("job.sbatch")


def add_arguments(parser: ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument("--site", type=Path, default="site.toml", metavar="FILE", help="default: site.toml, here")
    parser.add_argument("--script", type=Path, default=SCRIPT, metavar="FILE", help="a batch script of your own")
    parser.add_argument("--ranks", type=int, metavar="N", help="default: as many as the job can use")
    parser.add_argument("--dry-run", action="store_true", help="print the sbatch command, and submit nothing")


def execute(arguments: Namespace, ranks: "Ranks") -> None:
    from hpc_tomo.cluster.request import sbatch_command, size_request
    from hpc_tomo.cluster.site import read_site
    from hpc_tomo.job.reading import read_job
    from hpc_tomo.results.folder import default_output, require_usable
    from hpc_tomo.workflow.problem import Problem
    from hpc_tomo.workflow.run import claim_of

    if ranks.size > 1 or (arguments.ranks is not None and arguments.ranks < 1):
        raise InputError("start submit without mpiexec, and give --ranks as 1 or more")
    if not arguments.script.is_file():
        raise InputError(f"{arguments.script}: no such batch script. Leave out --script to use {SCRIPT}")
    site, job = read_site(arguments.site), arguments.job.absolute()
    output = (arguments.output or default_output(job)).absolute()
    problem = Problem.read(read_job(job), ranks, to_run_here=False)
    request = size_request(problem.size, site, arguments.ranks)
    words, environment = sbatch_command(request, site, arguments.script.absolute(), job, output, arguments.resume)
    print(
        f"{request.ranks} rank(s) on {request.nodes} node(s), {request.bytes_per_rank / 1e9:.1f} GB each, "
        f"{request.minutes} minutes; the log is {output / 'slurm.log'}",
        flush=True,
    )
    if arguments.dry_run:
        print(shlex.join(["mkdir", "-p", str(output)]))  # Slurm does not make the log's folder
        print(shlex.join(["env", *(f"{name}={value}" for name, value in environment.items()), *words]))
        return
    if not shutil.which("sbatch"):
        raise InputError("sbatch is not on PATH. Submit from the cluster's login node, or try launch/slurm-local")
    require_usable(output, claim_of(problem.job))  # now, and not after a day in the queue
    done = subprocess.run(words, env=os.environ | environment, stderr=subprocess.PIPE, text=True, check=False)
    if done.returncode:
        raise InputError(f"Slurm refused the job: {done.stderr.strip()}")
