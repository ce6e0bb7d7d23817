"""What to ask of Slurm for a job."""

import math
import sys
from dataclasses import dataclass
from pathlib import Path

from hpc_tomo.base.errors import InputError
from hpc_tomo.cluster.site import Site
from hpc_tomo.workflow.sizing import USABLE, Size

WANTED_SECONDS = 3600  # more ranks are asked for until a run would take about this long,
LEAST_NONZEROS = 3e6  # as long as each keeps this much work
MARGIN = 1.3  # on memory, for the prediction's error
TIME_MARGIN = 3.0
WARNING_MINUTES = 10


@dataclass(frozen=True)
class Request:
    """The resources to ask for: nodes, ranks on each, memory and wall time."""

    nodes: int
    per_node: int
    bytes_per_rank: float
    minutes: int

    @property
    def ranks(self) -> int:
        return self.nodes * self.per_node


def size_request(size: Size, site: Site, ranks: int | None = None) -> Request:
    """The fewest nodes that are quick enough and hold the Jacobian; ranks are spread thinner if memory is short."""
    cores, node_bytes = site.cores_per_node, site.memory_per_node_gb * 1e9
    useful = max(1, int(size.nonzeros / LEAST_NONZEROS))
    wanted = ranks or min(useful, max(cores, math.ceil(size.core_seconds() / WANTED_SECONDS)), cores * site.most_nodes)
    if wanted > cores * site.most_nodes:
        raise InputError(f"--ranks {wanted} is more than the site's {site.most_nodes} node(s) of {cores} cores")
    shapes = []
    for nodes in range(math.ceil(wanted / cores), site.most_nodes + 1):
        most = math.ceil(wanted / nodes) if ranks or wanted < cores else cores
        shapes += [(nodes, per_node) for per_node in ([most] if ranks else range(most, 0, -max(most // 8, 1)))]
    fitting = [(n, per) for n, per in shapes if size.least_bytes(n * per, per) <= USABLE * node_bytes / per]
    if not fitting:
        nodes, per_node = shapes[-1]
        size.require_room(nodes * per_node, per_node, USABLE * node_bytes / per_node)
    held = [(n, per) for n, per in fitting if size.plan(n * per, per, node_bytes / per)[1] != "traced"]
    nodes, per_node = held[0] if held else max(fitting)
    need = size.plan(nodes * per_node, per_node, node_bytes / per_node)[0]
    minutes = 2 * WARNING_MINUTES + TIME_MARGIN * size.core_seconds() / (nodes * per_node) / 60
    memory = min(MARGIN * need / USABLE, node_bytes / per_node)
    return Request(nodes, per_node, memory, math.ceil(min(minutes, 60 * site.most_hours)))


def sbatch_command(
    request: Request, site: Site, script: Path, job: Path, output: Path, resume: bool
) -> tuple[list[str], dict[str, str]]:
    """The words and the added environment. No shell reads them, so paths arrive as they are.

    A site may keep the environment from its jobs, so the words have it too, in the command that starts the program.
    """
    warning = 60 * min(WARNING_MINUTES, max(request.minutes // 3, 1))
    # sbatch expands % in the log's name, unless the name has a backslash, which it then drops.
    log = str(output / "slurm.log")
    log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
    options = {
        "nodes": request.nodes,
        "ntasks": request.ranks,
        "ntasks-per-node": request.per_node,
        "mem": f"{int(request.bytes_per_rank * request.per_node / 2**20)}M",
        "time": request.minutes,
        "signal": f"B:USR1@{warning}",
        "output": log,
        "open-mode": "append",
        "partition": site.partition,
        "account": site.account,
    }
    program = [sys.executable, "-m", "hpc_tomo"]
    if site.container:
        program = ["apptainer", "exec", str(site.container.absolute()), "hpc-tomo"]
    words = ["sbatch", *(f"--{name}={value}" for name, value in options.items() if value), *site.sbatch]
    variables = {"MODULES": " ".join(site.modules), "MPI": site.mpi, "PATIENCE": str(warning * 3 // 4)}
    variables["RESUME"] = "1" * resume
    environment = {f"HPC_TOMO_{name}": value for name, value in variables.items()}
    settings = [f"{name}={value}" for name, value in environment.items()]
    return [*words, str(script), str(job), str(output), "env", *settings, *program], environment
