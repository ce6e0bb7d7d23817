"""The keys of any section that names a table."""

from hpc_tomo.job.base import File, Section


class TableFile(Section):
    file: File
