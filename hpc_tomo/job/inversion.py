"""[inversion]"""

from hpc_tomo.job.base import Count, Positive, Section


class InversionSpec(Section):
    iterations: Count = 20
    tolerance: Positive = 2e-4  # stop when an iteration lowers the cost by less than this share


class InversionKeys(Section):
    inversion: InversionSpec = InversionSpec()
