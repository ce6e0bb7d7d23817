"""Clapp's (2004) branching tree: how much the answer depends on the way to it.

From the start model, each of the first iterations is done several times, each time on picks with fresh noise of their
own sigmas. The remaining iterations use the true picks. The samples are the leaves.
"""

import numpy as np

from hpc_tomo.base.arrays import Floats
from hpc_tomo.inversion.state import State
from hpc_tomo.observations.perturbed import PerturbedObservations
from hpc_tomo.posterior.samplers.base import LinearisedProblem, Sampler, Steps
from hpc_tomo.posterior.samplers.descent import descend


class Tree(Sampler):
    at_once = 1

    def __init__(self, problem: LinearisedProblem) -> None:
        super().__init__(problem)
        final = problem.state
        # The states from the start to the latest leaf's last fork, by the branches taken.
        self._path: dict[tuple[int, ...], State] = {(): final.moved(-self.prior.project(final.w)).rescaled()}

    def _branch(self, state: State, taken: tuple[int, ...]) -> State:
        final, seed = self.problem.state, self.problem.seed
        noisy = [
            PerturbedObservations(data, noise.draw(seed, f"branch {taken} of set {index}"))
            for index, (data, _, noise) in enumerate(final.sets())
        ]
        return descend(state.with_data(noisy)).with_data(final.data).rescaled()

    def _leaf(self, number: int) -> Floats:
        spec = self.problem.spec
        taken = tuple(map(int, np.unravel_index(number, spec.branches)))
        self._path = {key: state for key, state in self._path.items() if key == taken[: len(key)]}
        for level in range(len(self._path), len(taken) + 1):
            self._path[taken[:level]] = self._branch(self._path[taken[: level - 1]], taken[:level])
        state = self._path[taken]
        for _ in range(spec.iterations - len(taken)):
            state = descend(state).rescaled()
        return state.w - self.problem.state.w

    def steps(self, numbers: range) -> Steps:
        total = np.column_stack([self._leaf(number) for number in numbers])
        return Steps(total, to_contour=np.ones(len(numbers)))

    def description(self) -> str:
        spec = self.problem.spec
        return (
            f"The samples are the leaves of a tree of {' × '.join(map(str, spec.branches))} noisy branches, "
            f"{spec.iterations} iterations from the start model."
        )

    def caveats(self) -> list[str]:
        return ["The tree's bars show how far the model depends on the path to it; they are not the posterior's."]
