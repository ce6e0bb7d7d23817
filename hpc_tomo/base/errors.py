"""The ways in which a run ends early by design."""


class InputError(Exception):
    """A job or file that cannot be used. The message says what, where, and what to do.

    Under ``mpiexec`` it is raised on every rank.

    Examples
    --------
    >>> import hpc_tomo
    >>> try:
    ...     hpc_tomo.check({"grids": {}})
    ... except hpc_tomo.InputError as error:
    ...     print(error)
    job: unknown key 'grids'; the nearest valid key is 'grid'
    """


class Stopped(Exception):
    """The run was asked to stop, and has done so on every rank just after a checkpoint."""


class NotConverged(RuntimeError):
    """An eigen-solver gave up before it had the eigenpairs that were asked for. Raised on all ranks."""

    @classmethod
    def after(cls, found: int, count: int, why: str) -> "NotConverged":
        return cls(
            f"the eigen-solver stopped with {found} of {count} eigenpairs ({why}), so there can be no error bars. "
            "Lower uncertainty.rank, or with PETSc raise -tomo_eps_max_it, and run again with --resume"
        )
