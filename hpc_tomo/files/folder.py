"""The output folder. Files are written aside and renamed, so a run that fails leaves earlier output as it was."""

import contextlib
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpc_tomo.errors import InputError
from hpc_tomo.parallel.ranks import Ranks

RESULTS, SUMMARY, REPORT = "results.h5", "summary.json", "report.html"


def default_output(job: Path) -> Path:
    return job.with_name(f"{job.stem}-results")


@contextlib.contextmanager
def staging(folder: Path, ranks: Ranks) -> Iterator[Path]:
    """A hidden folder whose files move into `folder` if the block succeeds, the summary last. Collective."""
    aside = folder
    with ranks.agree():
        try:
            if ranks.is_root:
                folder.mkdir(parents=True, exist_ok=True)
                aside = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be used as the output folder: {error.strerror}. Give another with --output"
            ) from None
    try:
        yield ranks.broadcast(aside)
        if ranks.is_root:
            for file in sorted(aside.iterdir(), key=lambda file: file.name == SUMMARY):
                if file.is_dir():
                    shutil.rmtree(folder / file.name, ignore_errors=True)
                else:
                    with file.open("rb+") as written:
                        os.fsync(written.fileno())
                file.replace(folder / file.name)
    finally:
        if ranks.is_root:
            shutil.rmtree(aside, ignore_errors=True)
    ranks.everyone(None)


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows no NumPy."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_summary(path: Path, summary: dict[str, Any]) -> None:
    path.write_text(json.dumps(_plain(summary), indent=2) + "\n", encoding="utf-8")
