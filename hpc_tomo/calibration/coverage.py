"""How often the stated intervals hold the truth."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from hpc_tomo.base.arrays import Floats
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.results.summary import Cover
from hpc_tomo.results.tree import Results, Variable

LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.683, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99])
JUDGED = {"68": 6, "95": 11}  # places in LEVELS
ALLOWED_MISS, ALLOWED_ERRORS = 0.03, 3.0  # a miss counts if it exceeds both: a share, and standard errors


@dataclass
class Coverage:
    """Errors within one truth are correlated, so each truth counts once, and their spread gives the standard error."""

    shares: dict[str, list[Floats]] = field(default_factory=dict)  # by quantity, then truth, then level

    def add(self, errors: dict[str, Floats], ranks: Ranks) -> None:
        """Those of one truth. Collective."""
        for name, values in errors.items():
            inside = ranks.sum(np.searchsorted(np.sort(np.abs(values)), ndtri((1 + LEVELS) / 2), side="right"))
            if count := ranks.sum(len(values)):
                self.shares.setdefault(name, []).append(inside / count)

    def observed(self, name: str) -> tuple[Floats, Floats]:
        """At each level: the mean share, and its standard error."""
        shares = np.array(self.shares[name])
        # The spread of a single number's few hits can be zero by chance.
        single = np.isin(shares, (0, 1)).all()
        spread = np.sqrt(LEVELS * (1 - LEVELS)) if single or len(shares) < 2 else shares.std(axis=0, ddof=1)
        return shares.mean(axis=0), spread / np.sqrt(len(shares))

    def record(self, results: Results) -> None:
        found = {name: self.observed(name) for name in self.shares}
        observed, errors = (np.reshape([each[k] for each in found.values()], (-1, len(LEVELS))) for k in range(2))
        variables = {
            "quantity": Variable(np.array(list(found), object), ("quantity",), "1", "what has the error bars"),
            "level": Variable(LEVELS, ("level",), "1", "stated probability of a central interval"),
            "observed": Variable(observed, ("quantity", "level"), "1", "share of those intervals that held the truth"),
            "standard_error": Variable(errors, ("quantity", "level"), "1", "of that share, from the truths' spread"),
        }
        results.add("coverage", variables)
        summary = results.summary.coverage = {}
        for name, (shares, error) in found.items():
            summary[name] = Cover(*(float(each[k]) for each in (shares, error) for k in JUDGED.values()))
            # The errors are themselves estimates, and poor ones from few truths: Student's t allows for that.
            chance = error * stdtrit(max(len(self.shares[name]) - 1, 1), ndtr(ALLOWED_ERRORS))
            misses = [k for k in JUDGED.values() if abs(shares[k] - LEVELS[k]) > max(ALLOWED_MISS, chance[k])]
            for k in misses[:1]:
                results.warnings.append(
                    f"The bars of '{name}' are too {'narrow' if shares[k] < LEVELS[k] else 'wide'}: their "
                    f"{100 * LEVELS[k]:g}% intervals held the truth {shares[k]:.1%} of the time."
                )
