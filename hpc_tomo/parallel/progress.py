"""What the terminal shows during a run, and how long each stage took."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Display

from hpc_tomo.parallel.launcher import output_is_terminal
from hpc_tomo.parallel.petsc_log import logged_stage

T = TypeVar("T")


class _Relay(logging.Handler):
    """Passes on a logger's news, and leaves its warnings where they would have gone."""

    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__()
        self._say = say

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            self._say(record.getMessage())
        elif logging.lastResort and not logging.getLogger().handlers:
            logging.lastResort.handle(record)


@contextlib.contextmanager
def _telling_of_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """The cache logs each kernel that it lacks, whether this rank compiles it or waits for another."""
    logger, relay = logging.getLogger("hpc_tomo.compiled"), _Relay(say)
    with contextlib.ExitStack() as stack:
        if not any(isinstance(each, _Relay) for each in logger.handlers):
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, relay)
            logger.setLevel(logging.INFO)
            logger.addHandler(relay)
        yield


class Progress:
    """Live bars on a terminal and plain lines elsewhere; silent unless `visible`."""

    def __init__(self, visible: bool = False) -> None:
        self.seconds: dict[str, float] = {}
        self._visible, self._began = visible, time.perf_counter()
        self._display: Display | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def say(self, text: str) -> None:
        """Print a line after the seconds elapsed, above any live bar; nothing unless visible."""
        line = f"[{self.elapsed:6.1f} s] {text}"
        if self._display is not None:
            self._display.console.print(escape(line), highlight=False)
        elif self._visible:
            with contextlib.suppress(OSError):  # a log that is full, or a pipe that is closed, must not cost the run
                print(line, flush=True)

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a stage, in PETSc's log too, and tell of the kernels that it compiles. Entered again, its time adds."""
        began = time.perf_counter()
        with logged_stage(name), contextlib.ExitStack() as stack:
            if self._visible:
                stack.enter_context(_telling_of_compilation(lambda text: self.say(f"{text}, on first use")))
            if self._visible and self._display is None and output_is_terminal():
                columns = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
                self._display = stack.enter_context(Display(*columns, console=Console(), transient=True))
                stack.callback(setattr, self, "_display", None)
                self._display.add_task(escape(name), total=None)
            yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - began

    def count(self, items: Iterable[T], total: int, what: str) -> Iterator[T]:
        """Pass items through, showing how many are done."""
        for done, item in enumerate(items, 1):
            yield item
            if self._display is not None:
                self._display.update(self._display.task_ids[0], completed=done, total=total)
            elif done * 4 // total > (done - 1) * 4 // total:
                self.say(f"{what}: {done} of {total}")
