"""Well logs in LAS 1.2 and 2.0, through lasio."""

import io
import logging
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import read_text
from hpc_tomo.base.units import Unit, parse_unit
from hpc_tomo.files.tables.cells import uncommented
from hpc_tomo.files.tables.headings import Request, listed
from hpc_tomo.files.tables.sheet import Sheet

SONIC = {  # the mnemonics of slownesses and velocities, the likeliest first
    "vp": ("DTCO", "DTC", "DT", "DTP", "DT4P", "DTCOMP", "AC", "DTLN", "DTL", "SONIC", "VP", "PVEL", "VEL"),
    "vs": ("DTSM", "DTS", "DT4S", "DTSH", "DTSHEAR", "ACS", "VS", "SVEL"),
}
INDEX = {"TVD": "tvd", "TVDSS": "tvdss", "TIME": "t", "ETIM": "t"}  # any other first curve is the measured depth
SPELLINGS = {"f": "ft", "us/f": "us/ft", "usec/f": "us/ft", "uspf": "us/ft", "uspm": "us/m", "f/s": "ft/s"}


def is_las(head: Sequence[str]) -> bool:
    """Whether a file's first lines are those of a well log in LAS."""
    return any(line.upper().startswith("~V") for line in uncommented(head)[:1])


def _unit(item: Any) -> str:
    text = str(item.unit).strip().lower()
    return SPELLINGS.get(text, text)


def _parsed(request: Request) -> Any:
    import lasio

    text = read_text(request.source.file, request.source.encoding)
    logging.getLogger("lasio").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            return lasio.read(io.StringIO(text), ignore_header_errors=True)
    except Exception as error:  # lasio's faults have no common class
        cause = str(error).strip().rpartition("\n")[2][:200]
        raise InputError(f"{request.source.file}: cannot be read as LAS; it may be cut short: {cause}") from None


def _header_length(log: Any, name: str) -> float | None:
    """In metres. Zero and the null are what templates leave."""
    for item in (each for each in (*log.params, *log.well) if each.mnemonic == name):
        if isinstance(item.value, int | float | np.number) and item.value not in (0, -999.25, -999, -9999):
            return float(item.value) * (parse_unit(_unit(item) or _unit(log.curves[0])) or Unit()).factor
    return None


def _stated(log: Any) -> dict[str, float | str]:
    """The well's name, and the elevation that its depths are measured from."""
    reference = str(log.params["LMF"].value).upper() if "LMF" in log.params else ""
    names = ["EREF", *(["EDF", "DF"] if "DF" in reference else ["EGL", "GL"] if "GL" in reference else ["EKB", "KB"])]
    found = {"kb": next(filter(None, (_header_length(log, name) for name in names)), None)}
    well = str(log.well["WELL"].value).strip() if "WELL" in log.well else ""
    return {name: value for name, value in {**found, "well": well}.items() if value}


def _require_whole(log: Any, request: Request) -> None:
    stop = log.well["STOP"].value if "STOP" in log.well else None
    if isinstance(stop, int | float | np.number) and stop > 0 and len(log.index) > 1:
        step = log.index[-1] - log.index[-2]
        if (stop - log.index[-1]) * np.sign(step) > max(10 * abs(step), 0.01 * np.ptp(log.index)):
            raise InputError(
                f"{request.source.file}: ends at {log.index[-1]:g}, and STOP is {stop:g}; it may be cut short"
            )


def las_sheet(request: Request) -> Sheet:
    """The first curve is the depth. The sonic log of the wave that is wanted becomes `slowness`, in s/m."""
    source, log = request.source, _parsed(request)
    curves = [curve for curve in log.curves if np.asarray(curve.data).dtype.kind == "f" and len(curve.data)]
    if len(curves) < 2 or curves[0] is not log.curves[0]:
        raise InputError(f"{source.file}: has no rows of a depth and a log")
    _require_whole(log, request)
    index, unit = (
        INDEX.get(curves[0].mnemonic, "md"),
        _unit(curves[0]) or (_unit(log.well["STRT"]) if "STRT" in log.well else ""),
    )
    columns, notes = {f"{index} ({unit})" if unit else index: curves[0].data}, []
    columns |= {
        f"{curve.mnemonic} ({_unit(curve)})" if _unit(curve) else curve.mnemonic: curve.data for curve in curves[1:]
    }
    wave = "vs" if "vs" in request.numeric else "vp"
    if (wave in request.numeric or source.holds == "direct") and not {
        "slowness",
        wave,
        "value",
        "t",
    } & source.columns.keys():
        by_name = {
            curve.original_mnemonic.upper(): curve for curve in reversed(curves) if np.isfinite(curve.data).any()
        }
        sonic = next((by_name[name] for name in SONIC[wave] if name in by_name), None)
        if sonic is None:
            raise InputError(
                f"{source.file}: has no sonic log of {wave} among {listed(by_name)}. Choose one, as in "
                'columns.slowness = "DT2"'
            )
        stated = source.unit("slowness").over(parse_unit(_unit(sonic)) or Unit())
        if stated.quantity not in ("slope", "velocity"):
            raise InputError(
                f"{source.file}: the unit '{sonic.unit}' of {sonic.mnemonic} is not known; set units.slowness"
            )
        with np.errstate(divide="ignore"):
            values = np.where(
                sonic.data > 0, (sonic.data * stated.factor) ** (1 if stated.quantity == "slope" else -1), np.nan
            )
        columns = dict([next(iter(columns.items())), ("slowness", values / source.unit("slowness").factor)])
        notes = [f"The sonic log is {sonic.mnemonic}."]
    sheet = Sheet.of(columns, np.arange(len(curves[0].data)) + 1, {"slowness": Unit("slope", 1.0)}, notes)
    return replace(sheet, stated=_stated(log))
