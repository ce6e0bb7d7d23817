"""[[constraint]]"""

from hpc_tomo.job.base import Section


class ConstraintKeys(Section):
    pass
