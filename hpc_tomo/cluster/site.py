"""A cluster's settings."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import read_toml_text
from hpc_tomo.job.base import File, Positive, Section
from hpc_tomo.job.reading import parse_toml

AtLeastOne = Annotated[int, Field(ge=1, strict=True)]


class Site(Section):
    """The keys of a site file: the cluster's nodes, its limits, and how to start the program there."""

    cores_per_node: AtLeastOne
    memory_per_node_gb: Positive
    most_nodes: AtLeastOne = 64
    most_hours: Positive = 24.0
    partition: str | None = None
    account: str | None = None
    modules: list[str] = []
    mpi: str = ""
    container: File | None = None
    sbatch: list[str] = []


def read_site(path: Path) -> Site:
    """Read and validate a site file in TOML. If there is none, the InputError says how to write one."""
    if not path.exists():
        raise InputError(
            f"{path}: no such site file. Write one, with lines such as 'cores_per_node = 64' and "
            f"'memory_per_node_gb = 240'; it may also have {', '.join(list(Site.model_fields)[2:])}"
        )
    return parse_toml(Site, read_toml_text(path), path)
