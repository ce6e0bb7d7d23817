"""Where each trace was shot and recorded: from its headers, and from the side files and options that overrule them."""

import numpy as np

from hpc_tomo.base.arrays import Floats, Mask
from hpc_tomo.base.extent import span
from hpc_tomo.files.gathers.coordinates import check_offsets, map_positions
from hpc_tomo.files.gathers.headers import Headers, Reading
from hpc_tomo.files.gathers.side_tables import PLACES, ground_at, positions_in
from hpc_tomo.files.gathers.sps import is_sps, read_sps
from hpc_tomo.files.segy.traces import METRES, scaled
from hpc_tomo.files.trace_source import HEIGHTS

FAR = 50_000.0  # m; a station at (0, 0) this far from all others has no position
ENDS = ("source", "receiver")


def _metres(headers: Headers, reading: Reading) -> Floats:
    """In each trace's unit of length."""
    stated = headers.rows["metres"]
    if reading.length_unit:
        return np.full(len(stated), METRES[reading.length_unit])
    if headers.count(stated == 0) and not reading.positions:
        headers.warnings.append("The file does not state its unit of length, so metres are assumed. See --length-unit.")
    return np.where(stated > 0, stated, 1.0)


def _heights(headers: Headers, reading: Reading, metres: Floats) -> tuple[Floats, Floats]:
    """The ground's elevation at the source and at the receiver, and their depths below it: (trace, 2) each."""
    rows, given = headers.rows, reading.overrules.values
    stored = {name: scaled(rows[name], rows["elevation_scalar"]) * metres for name in HEIGHTS}
    found = [np.full(len(rows), given[name]) if name in given else stored[name] for name in HEIGHTS]
    twice = (found[1] > 0) & (found[0] == -found[1])
    if not headers.count(~twice):
        headers.warnings.append("The source's depth is also stated as its elevation, and is counted once.")
        found[0] = np.zeros(len(rows))
    return np.column_stack(found[::2]), np.column_stack(found[1::2])


def _side_files(headers: Headers, reading: Reading) -> dict[str, Floats]:
    """Those of PLACES that the files give for each trace, NaN where they lack it; and from SPS, the holes' depths."""
    found: dict[str, Floats] = {}
    with headers.ranks.agree():
        in_sps = [path for path in reading.positions if is_sps(path)]
        sps = read_sps(in_sps) if in_sps else None
    if sps:
        metres = METRES[reading.length_unit] if reading.length_unit else sps.metres or 1.0
        for end, points in zip("sr", sps.at(headers.rows["shot"], headers.rows["channel"]), strict=True):
            x, y, elevation, depth = metres * points.T
            found |= {f"{end}x": x, f"{end}y": y, f"{end}z": depth - elevation, f"{end}_hole": depth}
    for path in reading.positions:
        for name, values in ({} if path in in_sps else positions_in(path, headers, reading.crs)).items():
            found[name] = np.where(np.isnan(values), found.get(name, values), values)
    return found


def _heading(headers: Headers, sources: Floats) -> Floats:
    """The direction of a line of shots, from the lowest number to the highest."""
    known, shots, ranks = np.isfinite(sources).all(axis=1), headers.rows["shot"], headers.ranks
    numbers = ranks.min(int(shots[known].min(initial=2**62))), ranks.max(int(shots[known].max(initial=-(2**62))))
    first, last = (ranks.max(sources[known & (shots == each)].max(axis=0, initial=-np.inf)) for each in numbers)
    if not np.isfinite(first).all() or first[1] == last[1]:
        return np.array([1.0, 0.0])  # where offsets have the sign of rx - sx
    return np.asarray((last - first) / np.linalg.norm(last - first))


def _on_map(headers: Headers, reading: Reading, metres: Floats, side: dict[str, Floats]) -> tuple[Floats, Floats]:
    """(trace, end, 2), and the offset field if the positions are still to be checked against it."""
    rows, ranks, spacing = headers.rows, headers.ranks, reading.shot_spacing
    places, offsets = np.zeros((len(rows), 2, 2)), rows["offset"] * metres
    has_receivers = headers.count((rows["rx"] != 0) | (rows["ry"] != 0)) > 0
    if spacing is None and "rx" not in side and has_receivers:
        flat, offsets = map_positions(headers, reading, metres)
        places = flat.reshape(-1, 2, 2)
    elif spacing is None and "sx" not in side and headers.count((rows["sx"] != 0) | (rows["sy"] != 0)):
        places = map_positions(headers, reading, metres)[0].reshape(-1, 2, 2)
    if spacing is not None:
        places[:, 0, 0] = spacing * (rows["shot"] - ranks.min(int(rows["shot"].min(initial=2**62))))
    for name in set(side) & {"sx", "sy", "rx", "ry"}:
        places[:, "sr".index(name[0]), "xy".index(name[1])] = side[name]
    if "rx" not in side and (spacing is not None or not has_receivers) and headers.count(offsets != 0):
        places[:, 1] = places[:, 0] + offsets[:, None] * _heading(headers, places[:, 0])
        headers.warnings.append("The receivers are put along the line of the shots, at the offsets in bytes 37-40.")
    return places, np.zeros(len(rows)) if side else offsets


def _placed(headers: Headers, ends: Floats, reading: Reading) -> Mask:
    """The traces that have both positions. Sources may all be at the origin only if there is one shot."""
    ranks, shots = headers.ranks, headers.rows["shot"]
    placed, blank = np.isfinite(ends).all(axis=(1, 2)), ~ends[:, :, :2].any(axis=2)
    first, last = ranks.min(int(shots.min(initial=2**62))), ranks.max(int(shots.max(initial=-(2**62))))
    if not headers.count(placed):
        raise headers.refusal(
            f"no trace has a position. Its shots are numbered {span(first, last)} (bytes 9-12); --positions must "
            "use those numbers and the channels' (bytes 13-16), or --byte must say where others are"
        )
    pairs = headers.sample()[["rx", "ry", "offset", "receiver_elevation", "kind"]]
    is_one_shot = first == last and len(np.unique(pairs)) == len(pairs) and (first != 0 or pairs["offset"].any())
    is_in_a_well = np.ptp(pairs["receiver_elevation"]) > 0
    for end, name in enumerate(ENDS):
        if headers.count(placed & ~blank[:, end]):
            nearest = ranks.min(float(np.hypot(*ends[placed & ~blank[:, end], end, :2].T).min(initial=np.inf)))
            placed &= ~blank[:, end] | (nearest < FAR)
        elif not (reading.positions or is_in_a_well or (is_one_shot and end == 0)):
            raise headers.refusal(
                f"its geometry headers are empty: the {name} coordinates (bytes {73 + 8 * end}-{80 + 8 * end}) are "
                "zero on every trace. If it is pre-stack, give SPS files or a table with --positions, other bytes "
                "with --byte, or a --shot-spacing to go with its offsets. hpc-tomo inspect shows which bytes vary"
            )
    if not headers.count(placed):
        raise headers.refusal("no trace has both a source and a receiver position. Give them with --positions")
    return np.asarray(placed)


def locate(headers: Headers, reading: Reading) -> Floats:
    """Each trace's source and receiver, (trace, 2, 3), as (x, y, depth) in metres. Collective.

    Traces without a position leave `headers`, and are counted in its warnings.
    """
    metres, side = _metres(headers, reading), _side_files(headers, reading)
    places, offsets = _on_map(headers, reading, metres, side)
    ground, holes = _heights(headers, reading, metres)
    ends = np.concatenate([places, (holes - ground)[:, :, None]], axis=2)
    for end, name in enumerate(PLACES[2::3]):
        ends[:, end, 2], holes[:, end] = side.get(name, ends[:, end, 2]), side.get(f"{name[0]}_hole", holes[:, end])
    placed = _placed(headers, ends, reading)
    if lost := headers.count(~placed):
        first = headers.first_file(~placed).name
        headers.warnings.append(f"{lost:,} traces have no source or receiver position, first in {first}: left out.")
    headers.keep(placed)
    ends = ends[placed]
    check_offsets(headers, ends[:, 0], ends[:, 1], offsets[placed])
    if reading.topography:
        ground = ground_at(reading.topography, ends[:, :, :2].reshape(-1, 2), headers)
        ends[:, :, 2] = holes[placed] - ground.reshape(-1, 2)
    if reading.datum is not None:
        ends[:, :, 2] = reading.datum
    return np.asarray(ends + 0.0)  # no negative zeros
