"""[uncertainty]"""

from hpc_tomo.job.base import Count, Section


class UncertaintySpec(Section):
    samples: Count = 200
    rank: Count = 300
    linearity_samples: Count = 8


class UncertaintyKeys(Section):
    uncertainty: UncertaintySpec = UncertaintySpec()
