"""Whole jobs. Under mpiexec these functions are collective."""

from typing import Any

from threadpoolctl import threadpool_limits

from hpc_tomo.api.given import JobLike, PathLike, job_of, output_of, ranks_of
from hpc_tomo.api.solution import Solution
from hpc_tomo.calibration import workflow as calibration
from hpc_tomo.parallel.progress import Progress
from hpc_tomo.results.folder import plain
from hpc_tomo.results.tree import Results
from hpc_tomo.workflow import run as workflow
from hpc_tomo.workflow.checking import describe
from hpc_tomo.workflow.problem import Problem


def run(
    job: JobLike,
    output: PathLike | None = None,
    *,
    resume: bool = False,
    quiet: bool = False,
    communicator: Any = None,
) -> dict[str, Any]:
    """Invert a job's picks, compute the error bars and fill an output folder, as ``hpc-tomo run`` does.

    Parameters
    ----------
    job : path or mapping
        A job file, or a mapping with the same keys, in SI units. In a mapping, any file may be a DataFrame, an array
        or an xarray object, and paths are relative to the working folder.
    output : path, optional
        The output folder. A mapping needs one; for ``NAME.toml`` the default is ``NAME-results``, beside it.
    resume : bool
        Carry on from the checkpoints in the output folder. That is refused if the data or the prior have changed.
    quiet : bool
        Print no progress.
    communicator : mpi4py communicator, optional
        The ranks that share the work; by default all. Each must make the call, with the same job.

    Returns
    -------
    dict
        The contents of ``summary.json``. Read its ``"warnings"`` first. `open_results` gives the arrays.

    Raises
    ------
    InputError
        If the job or one of its files cannot be used.

    Examples
    --------
    >>> import hpc_tomo
    >>> grid = {"origin": [0, 0], "extent": [4000, 2000], "spacing": [400, 250]}
    >>> truth = {"grid": grid, "layer": [{"vp": {"start": 2100}}]}
    >>> picks = hpc_tomo.simulate_picks(truth, 200, sigma_t=0.002, sigma_p=4e-6)
    >>> job = {
    ...     "grid": grid,
    ...     "layer": [{"vp": {"start": 2000, "sigma": 150, "correlation": [2000, 1000]}}],
    ...     "data": [{"kind": "slopes", "file": picks, "sigma_t": 0.002, "sigma_p": 4e-6}],
    ...     "uncertainty": {"samples": 20},
    ... }
    >>> hpc_tomo.run(job, "results", quiet=True)["picks_used"]
    200
    """
    ranks = ranks_of(communicator)
    progress = Progress(ranks.is_root and not quiet)
    return dict(plain(workflow.run(job_of(job, ranks), output_of(job, output), ranks, progress, resume)))


def check(job: JobLike, *, communicator: Any = None) -> str:
    """Read a job and its files without running it, as ``hpc-tomo check`` does.

    Parameters
    ----------
    job : path or mapping
        As for `run`.
    communicator : mpi4py communicator, optional
        As for `run`.

    Returns
    -------
    str
        Lines on the job's size, the memory that it needs, and the rows that cannot be used.

    Examples
    --------
    >>> import hpc_tomo
    >>> times = {"sx": [0, 0], "sz": [0, 0], "rx": [0, 0], "rz": [400, 800], "t (ms)": [200, 400]}
    >>> job = {
    ...     "grid": {"origin": [-500, 0], "extent": [1000, 1000], "spacing": [250, 250]},
    ...     "layer": [{"vp": {"start": 2000, "sigma": 150, "correlation": [1000, 500]}}],
    ...     "data": [{"kind": "direct", "file": times, "sigma_t": 0.001}],
    ... }
    >>> hpc_tomo.check(job).splitlines()[0]
    'job: the job can run'
    """
    ranks = ranks_of(communicator)
    return describe(Problem.read(job_of(job, ranks), ranks))


def invert(job: JobLike, *, quiet: bool = False, communicator: Any = None) -> Solution:
    """Find a job's model, through its stages and within its constraints. It writes nothing.

    Parameters
    ----------
    job : path or mapping
        As for `run`.
    quiet : bool
        Print no progress.
    communicator : mpi4py communicator, optional
        As for `run`.

    Returns
    -------
    Solution
        The model, with the means to draw others that fit the data.

    Examples
    --------
    >>> import hpc_tomo
    >>> grid = {"origin": [0, 0], "extent": [4000, 2000], "spacing": [400, 250]}
    >>> picks = hpc_tomo.simulate_picks({"grid": grid, "layer": [{"vp": {"start": 2100}}]}, 200)
    >>> job = {
    ...     "grid": grid,
    ...     "layer": [{"vp": {"start": 2000, "sigma": 150, "correlation": [2000, 1000]}}],
    ...     "data": [{"kind": "slopes", "file": picks, "sigma_t": 0.002, "sigma_p": 4e-6}],
    ... }
    >>> hpc_tomo.invert(job, quiet=True).model.at("vp", [[2000, 500]]).round(-1)
    array([2100.])
    """
    ranks = ranks_of(communicator)
    with threadpool_limits(1):
        problem = Problem.read(job_of(job, ranks), ranks)
        return Solution(problem, workflow.fit_model(problem, Progress(ranks.is_root and not quiet), Results()))


def calibrate(
    job: JobLike, output: PathLike | None = None, *, truths: int = 30, quiet: bool = False, communicator: Any = None
) -> dict[str, Any]:
    """Test a job's error bars on truths drawn from its prior, as ``hpc-tomo calibrate`` does.

    Parameters
    ----------
    job : path or mapping
        As for `run`. Its picks are simulated anew in each truth.
    output : path, optional
        The output folder, as for `run`.
    truths : int
        How many to draw. Each costs about one run.
    quiet : bool
        Print no progress.
    communicator : mpi4py communicator, optional
        As for `run`.

    Returns
    -------
    dict
        The contents of ``calibration.json``. Under ``"coverage"``, each quantity has the shares of true values that
        its 68.3% and 95% intervals held.

    Examples
    --------
    >>> import hpc_tomo
    >>> earth = {
    ...     "grid": {"origin": [0, 0], "extent": [4000, 2000], "spacing": [500, 500]},
    ...     "layer": [{"vp": {"start": 2000, "sigma": 100, "correlation": [2000, 1000]}}],
    ... }
    >>> data = {"kind": "slopes", "file": hpc_tomo.simulate_picks(earth, 100), "sigma_t": 0.002, "sigma_p": 4e-6}
    >>> job = earth | {"data": [data], "uncertainty": {"samples": 20}}
    >>> found = hpc_tomo.calibrate(job, "calibration", truths=3, quiet=True)
    >>> all(each["cover_95"] > 0.8 for each in found["coverage"].values())
    True
    """
    ranks = ranks_of(communicator)
    progress = Progress(ranks.is_root and not quiet)
    return dict(plain(calibration.calibrate(job_of(job, ranks), output_of(job, output), truths, ranks, progress)))
