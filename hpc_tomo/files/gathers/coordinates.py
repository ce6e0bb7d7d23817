"""From the coordinates in headers to metres on the map, checked against the offset field."""

import math

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Mask
from hpc_tomo.base.units import FOOT
from hpc_tomo.files.gathers.headers import Headers, Reading
from hpc_tomo.files.gathers.projection import degrees_of, projected
from hpc_tomo.files.segy.traces import ANGLES, METRES, from_ibm, scaled
from hpc_tomo.files.trace_source import COORDINATES

CLOSE = 0.05  # two statements of an offset agree within this share of it, and the field's rounding
ROUGHLY = 0.25  # and within this one where the field holds nominal offsets
FLOATS = (0.01, 1e8)  # the sizes of coordinates that are stored as floats; read as integers, all are near 1e9
REACH = (20.0, 15_000.0)  # m/s: the longest offset over the record's length, in any survey
IGNORE = "--header offset=0 ignores the field"


def _stored(rows: Array) -> Floats:
    return np.column_stack([rows[name] for name in COORDINATES])


def _places(rows: Array) -> Floats:
    """(sx, sy, rx, ry) with their scalar."""
    return scaled(_stored(rows), rows["scalar"][:, None])


def _distances(places: Floats) -> Floats:
    return np.asarray(np.hypot(*(places[:, 2:] - places[:, :2]).T))


def _agree(distances: Floats, offsets: Floats, within: float = CLOSE) -> Mask:
    return np.asarray(np.abs(distances - np.abs(offsets)) <= within * np.abs(offsets) + 1)


def _ratio(places: Floats, offsets: Floats) -> float | None:
    """The distances over the offset field, if they are in proportion. The longer half are the least rounded."""
    sizes = np.abs(offsets)
    far = sizes >= max(np.median(sizes), 1)
    ratios = _distances(places)[far] / sizes[far]
    if not len(ratios) or not (ratio := float(np.median(ratios))) > 0:
        return None
    return ratio if np.mean(np.abs(ratios / ratio - 1) < CLOSE + 1 / sizes[far]) > 0.8 else None


def _matches(rows: Array) -> bool:
    stated = rows[rows["offset"] != 0]
    return len(stated) > 0 and bool(np.mean(_agree(_distances(_places(stated)), stated["offset"])) > 0.5)


def _as_floats(rows: Array, kind: str) -> Array:
    found = rows.copy()
    for name in COORDINATES:
        words = rows[name].astype(np.int32)
        with np.errstate(invalid="ignore"):
            found[name] = from_ibm(words) if kind == "IBM" else words.view(np.float32)
    return found


def _undo_floats(headers: Headers) -> None:
    """Coordinates that were stored as floats in the integers' bytes."""
    some = headers.sample()
    stored = _stored(some)
    if not stored.any() or np.abs(stored).max() >= 2**31 or (stored % 1).any() or _matches(some):
        return
    readings = {kind: _as_floats(some, kind) for kind in ("IEEE", "IBM")}
    sizes = {kind: np.abs(_stored(rows)[stored != 0]) for kind, rows in readings.items()}
    kinds = [kind for kind in readings if ((sizes[kind] > FLOATS[0]) & (sizes[kind] < FLOATS[1])).all()]
    if some["offset"].any():
        kinds = [kind for kind in kinds if _ratio(_places(readings[kind]), some["offset"])]
        kinds = [kind for kind in kinds if _matches(readings[kind])] or kinds
    if len(kinds) > 1:
        raise headers.refusal(
            "its coordinates (bytes 73-88) are floats, and could be IEEE's or IBM's. Say which, as in --byte "
            "sx=73:ieee,sy=77:ieee,rx=81:ieee,ry=85:ieee"
        )
    if kinds:
        headers.rows = _as_floats(headers.rows, kinds[0])
        headers.warnings.append(f"The coordinates (bytes 73-88) are {kinds[0]} floats, and are read so; see --byte.")


def _angles(headers: Headers, reading: Reading) -> Floats | None:
    """Projected coordinates, if they are latitudes and longitudes."""
    some, rows = headers.sample(), headers.rows
    marked, is_told = np.isin(some["coordinates"], ANGLES), "coordinates" in reading.overrules.values
    if not marked.any():
        if reading.crs:
            raise headers.refusal(
                "--crs projects angles, and these are not marked so. Add --header coordinates=degrees"
            )
        return None
    code = int(some["coordinates"][marked][0])
    degrees = degrees_of(_places(some), code)
    possible = np.abs(degrees[:, ::2]).max() <= 360 and np.abs(degrees[:, 1::2]).max() <= 90
    if not is_told and (_matches(some) or not possible):
        why = "match the offset field" if _matches(some) else "are too large for that"
        headers.warnings.append(f"The coordinates are marked as angles (bytes 89-90), but {why}: read as lengths.")
        return None
    if not reading.crs:
        longitude, latitude = np.median(degrees[:, :2], axis=0)
        zone = (32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1
        raise headers.refusal(
            f"its coordinates are angles (bytes 89-90), about longitude {longitude:.5g} and latitude {latitude:.5g}. "
            f"Name a projection, such as --crs EPSG:{zone}; or if they are not, give --header coordinates=lengths"
        )
    places = projected(degrees_of(_places(rows), code).reshape(-1, 2), reading.crs).reshape(-1, 4)
    return np.where(np.repeat(_stored(rows).reshape(-1, 2, 2).any(axis=2), 2, axis=1), places, 0.0)


def _scale(headers: Headers, reading: Reading, metres: Floats) -> tuple[Floats, Floats]:
    """The metres in a unit of the coordinates, and in one of the offset field."""
    some, values = headers.sample(), reading.overrules.values
    ratio = _ratio(_places(some), some["offset"])
    if ratio is None or abs(ratio - 1) < ROUGHLY or _matches(some):
        return metres, metres
    stated = f"coordinates give offsets {ratio:.3g} times those of the offset field (bytes 37-40)"
    if "scalar" in values or reading.length_unit:
        headers.warnings.append(f"The {stated}, which is ignored.")
        return metres, metres * ratio
    for unit, own, other in (("feet", FOOT, 1.0), ("metres", 1.0, FOOT)):
        if abs(ratio * own / other - 1) < CLOSE:
            headers.warnings.append(
                f"The {stated}, so they are read as {unit}. Elevations keep the file's unit; --length-unit sets both."
            )
            return np.full(len(metres), own), np.full(len(metres), other)
    # One of the two lacks a power of ten. Only one of them may be a spread that this record could have heard.
    power, seconds = 10.0 ** round(math.log10(ratio)), headers.file.samples * headers.file.interval
    by_field = np.abs(some["offset"]).max() * (METRES["m"] if not some["metres"].any() else some["metres"].max())
    credible = [REACH[0] < each / seconds < REACH[1] for each in (by_field, by_field * ratio)]
    longest = f"The longest is {by_field * ratio:.6g} m by them and {by_field:.6g} m by it"
    if abs(ratio / power - 1) > CLOSE or credible[0] == credible[1]:
        raise headers.refusal(
            f"its {stated}. {longest}. Give the coordinates' true scalar, as in --header scalar=-100, or their "
            f"--length-unit; {IGNORE}"
        )
    verdict = f"The coordinates are multiplied by {1 / power:g}" if credible[0] else "The field is ignored"
    headers.warnings.append(
        f"The {stated}. {longest}, in a record of {seconds:.3g} s. {verdict}; --header scalar=N overrules that."
    )
    return (metres / power, metres) if credible[0] else (metres, metres * power)


def map_positions(headers: Headers, reading: Reading, metres: Floats) -> tuple[Floats, Floats]:
    """Each trace's (sx, sy, rx, ry), and its offset field with its sign, in metres. Collective.

    `metres` are those in the unit of length of each trace's file.
    """
    if not set(COORDINATES) & set(reading.overrules.places):
        _undo_floats(headers)
    if (places := _angles(headers, reading)) is not None:
        return places, headers.rows["offset"] * metres
    of_places, of_offsets = _scale(headers, reading, metres)
    return _places(headers.rows) * of_places[:, None], headers.rows["offset"] * of_offsets


def check_offsets(headers: Headers, sources: Floats, receivers: Floats, offsets: Floats) -> None:
    """Refuse positions that most of the offset field contradicts, and warn if some of it does. Collective."""
    stated, flat = offsets != 0, np.hypot(*(receivers - sources)[:, :2].T)
    slant = np.linalg.norm(receivers - sources, axis=1)  # which the field holds in some wells
    off, far = (stated & ~_agree(flat, offsets, each) & ~_agree(slant, offsets, each) for each in (CLOSE, ROUGHLY))
    total, count, gross = (headers.count(each) for each in (stated, off, far))
    if not count:
        return
    ranks, first = headers.ranks, headers.first_file(off).name
    misfit = ranks.median(np.abs(flat - np.abs(offsets))[off])
    found = f"on {count:,} of {total:,} traces, first in {first}, by a median of {misfit:.4g} m"
    if 2 * gross > total:
        raise headers.refusal(
            f"its coordinates and its offset field (bytes 37-40) disagree {found}. Give the positions with --byte or "
            f"--positions, or take the field's with --shot-spacing; {IGNORE}"
        )
    headers.warnings.append(f"The offset field (bytes 37-40) disagrees with the coordinates {found}; it is not used.")
