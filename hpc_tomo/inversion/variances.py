"""The sizes of random effects and of the picks' own noise that make the data most probable.

The model's unknowns are integrated out, so this allows for the part of any error that the fit has absorbed. At the
maximum of that likelihood (MacKay 1992), each block's variance is Σ u² / γ, where γ = trace of (I − (I + H)⁻¹) over
the block counts the unknowns that the data determine; and a data set's noise has its number of residuals, less its own
share of all the γ, as degrees of freedom. The traces are estimated from fixed random probes.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.block_solve import BlockSolver
from hpc_tomo.inversion.forecast import preconditioner_for
from hpc_tomo.inversion.hessian import Hessian
from hpc_tomo.inversion.preconditioner import Preconditioner
from hpc_tomo.inversion.state import State
from hpc_tomo.inversion.step import DampedSystem
from hpc_tomo.model.prior.scaled import ScaledPrior
from hpc_tomo.parallel.noise import gaussian

BLOCK_PROBES, DATA_PROBES = 24, 8
ROUNDS = 8
HASTE = 1.5  # each round goes so many times as far as MacKay's update, which creeps when blocks compete
LONGEST_MOVE = 1.0  # of a sigma's logarithm in one round
SETTLED = 0.08  # the change of every size's logarithm at which the rounds stop
TRACE_TOLERANCE, STEP_TOLERANCE = 5e-3, 1e-3
WORN = 1.2  # the change of a sigma's logarithm after which a new preconditioner repays its cost
PSEUDO_COUNT = 1.0  # the weight, in determined unknowns, of a family's typical size in each member's
SIGNIFICANT = 2.5  # standard deviations by which some block must ask for more than its first sigma
KNEE = 2.0  # sigmas, beyond which heavy tails begin
GAUSSIAN_ROUNDS = 2  # before any tails are heavy: against a first guess, every unknown looks like an outlier
MOST_ABSORBED = 0.9


@dataclass(frozen=True)
class Variances:
    """Blocks are by name, and data sets in their order."""

    sigmas: dict[str, float]  # in the blocks' own units
    factors: dict[str, Floats]  # on those, for each unknown of the blocks with heavy tails
    scales: list[float]  # of the noise
    absorbed: list[float]  # the share of each data set's degrees of freedom that the fit has taken


@dataclass(frozen=True)
class _Round:
    """The linearised fit with some variances."""

    squares: dict[str, float]  # Σ w² of each block
    determined: dict[str, float]  # γ
    own_squares: dict[str, Floats]  # w² of each of this rank's unknowns
    scales: list[float]  # that the residuals ask for
    absorbed: list[float]

    def excess(self, name: str) -> float:
        """Of Σ w² over its expectation γ, in standard deviations; these are at most √(2 γ)."""
        return (self.squares[name] - self.determined[name]) / math.sqrt(2 * max(self.determined[name], 1.0))


class _Likelihood:
    """The problem linearised at a state, whose Jacobian serves any variances. All collective."""

    def __init__(self, state: State) -> None:
        self._state, self._rows = state, [data.table.rows for data in state.data]
        self._hessian, residual = state.linearise()
        self._residuals = self._by_set(residual)
        self._built: tuple[Preconditioner, Floats] | None = None  # with the factors on the sigmas that it is for
        self._step = np.zeros(len(state.w))  # to the last round's fit, from which the next begins
        self._probes = np.sign(gaussian(0, "variances", state.prior.indices, range(BLOCK_PROBES)))
        state.prior.w_of_splines(self._probes)[:] = 0
        self.stated = {block.name: block.sigma for block in state.prior.unknowns.blocks}

    def _by_set(self, rows: Floats) -> list[Floats]:
        return np.split(rows, np.cumsum([each.residual.size for each in self._state.predictions])[:-1])

    def _preconditioner(self, hessian: Hessian, factors: Floats) -> Preconditioner:
        if (
            self._built is None
            or self._state.ranks.max(float(np.abs(np.log(factors / self._built[1])).max(initial=0))) > WORN
        ):
            self._built = None  # its memory is wanted
            self._built = preconditioner_for(hessian, self._rows), factors
        return self._built[0].for_scaled(factors / self._built[1])

    def _noise_sent_back(self, hessian: Hessian, index: int) -> Floats:
        """(W J D)ᵀ z, for probes z in the rows of one data set."""

        def noise(other: int) -> Floats:
            rows, components = self._rows[other], hessian.jacobian.components[other]
            signs = np.sign(gaussian(other, "absorbed", rows, range(components * DATA_PROBES)))
            return np.asarray((other == index) * signs.reshape(len(rows), components, DATA_PROBES))

        return hessian.backward_block(DATA_PROBES, noise)

    def _traces(self, hessian: Hessian, preconditioner: Preconditioner) -> tuple[Floats, list[float]]:
        """The diagonal of (I + H)⁻¹ in the blocks, and the share that the fit absorbs of each data set."""
        state = self._state
        probes = np.hstack([self._probes, *(self._noise_sent_back(hessian, k) for k in range(len(self._rows)))])
        solved = BlockSolver(hessian, self._rows, preconditioner).solve(probes, TRACE_TOLERANCE)
        products = probes * solved
        taken = state.ranks.sum(products[:, BLOCK_PROBES:].sum(axis=0)).reshape(-1, DATA_PROBES).mean(axis=1)
        counts = state.ranks.sum(np.array([noise.degrees_of_freedom(fit).sum() for _, fit, noise in state.sets()]))
        return products[:, :BLOCK_PROBES].mean(axis=1), (taken / counts.clip(1)).clip(0, MOST_ABSORBED).tolist()

    def at(self, sigmas: Mapping[str, Floats], scales: Sequence[float]) -> _Round:
        """With a sigma for each of this rank's unknowns in some blocks, and a scale for each data set."""
        state, prior, ranks, factors = self._state, self._state.prior, self._state.ranks, np.ones(len(self._probes))
        for name, sigma in sigmas.items():
            prior.w_by_block(factors)[name][:] = sigma / self.stated[name]
        gains = np.divide(state.scales, scales)
        hessian = Hessian(ScaledPrior(prior, factors), self._hessian.jacobian.reweighted(list(gains)))
        preconditioner = self._preconditioner(hessian, factors)
        system = DampedSystem(hessian, self._rows, preconditioner=preconditioner)
        before = np.concatenate([gain * part for gain, part in zip(gains, self._residuals, strict=True)])
        step = self._step / factors
        step += system.solve(-before - hessian.forward(step), -state.w / factors - step, STEP_TOLERANCE).w
        self._step = factors * step
        after = self._by_set(before + hessian.forward(step))
        hessian.jacobian.close()
        left, absorbed = self._traces(hessian, preconditioner)
        w, counts = map(prior.w_by_block, (state.w / factors + step, 1 - left))
        return _Round(
            squares={name: ranks.dot(w[name], w[name]) for name in sigmas},
            determined={name: max(ranks.sum(float(counts[name].sum())), 1e-9) for name in sigmas},
            own_squares={name: np.square(w[name], dtype=float) for name in sigmas},
            scales=[
                replace(noise, absorbed=share).updated(noise.unwhitened(prediction, rows / gain), ranks).scale
                for (_, prediction, noise), rows, gain, share in zip(state.sets(), after, gains, absorbed, strict=True)
            ],
            absorbed=absorbed,
        )


def _pooled(
    found: _Round, sigmas: Mapping[str, float], family: Sequence[str], single: Container[str]
) -> Iterator[tuple[str, float]]:
    """Each member's next sigma. One that the data cannot tell from the model gets the typical size of the others."""
    before, determined = (np.array([each[name] for name in family]) for each in (sigmas, found.determined))
    own = before**2 * [found.squares[name] for name in family] / determined
    # One unknown alone has no spread to measure, and a poor model can make it as large as it likes.
    trust = np.where([name in single for name in family], 0.0, determined / (determined + PSEUDO_COUNT))
    typical = np.exp(np.average(np.log(own + 1e-300), weights=trust + 1e-12))
    moves = np.log((trust * own + (1 - trust) * typical) / before**2) / 2 * (1 + (HASTE - 1) * trust)
    return zip(family, (before * np.exp(moves.clip(-LONGEST_MOVE, LONGEST_MOVE))).tolist(), strict=True)


def likeliest_variances(
    state: State,
    families: Sequence[Sequence[str]],
    limits: Mapping[str, tuple[float, float]],
    tailed: Container[str],
    is_sure: bool,
) -> Variances | None:
    """For the blocks named in `families`, whose members are in the same units. Collective.

    Sigmas keep within any `limits`. In the blocks that are `tailed`, an unknown
    beyond KNEE sigmas gets a sigma of its own, so that one bad reflector does not discredit all.
    Unless it `is_sure` that there are such errors, the result is None if no block asks for more than its sigma.
    """
    likelihood, scales, ranks = _Likelihood(state), state.scales, state.ranks
    sigmas = {name: likelihood.stated[name] for family in families for name in family}
    factors = {name: np.ones(len(state.prior.w_by_block(state.w)[name])) for name in sigmas}
    single = {block.name for block in state.prior.unknowns.blocks if block.size == 1}
    for number in range(ROUNDS):
        found = likelihood.at({name: sigma * factors[name] for name, sigma in sigmas.items()}, scales)
        if number == 0 and not is_sure and max(map(found.excess, sigmas)) < SIGNIFICANT:
            return None
        before = np.array([*sigmas.values(), *scales])
        for name, sigma in [pair for family in families for pair in _pooled(found, sigmas, family, single)]:
            sigma = float(np.clip(sigma, *limits.get(name, (0.0, math.inf))))
            if name in tailed and number >= GAUSSIAN_ROUNDS:
                squares = found.own_squares[name] * (factors[name] * sigmas[name] / sigma) ** 2
                factors[name] = np.maximum(np.sqrt(squares) / KNEE, 1.0)
            sigmas[name] = sigma
        scales = found.scales
        if number > GAUSSIAN_ROUNDS and np.abs(np.log([*sigmas.values(), *scales] / before)).max() < SETTLED:
            break
    whole = {name: ranks.join(each) for name, each in factors.items() if name in tailed}
    return Variances(sigmas, whole, scales, found.absorbed)
