"""From a file's headings to our names for its columns, and the units that the headings state."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from hpc_tomo.base.errors import InputError
from hpc_tomo.base.text import UNKNOWN
from hpc_tomo.base.units import EXAMPLES, Unit, parse_unit
from hpc_tomo.job.tables import TableFile

_MEMBERS = {
    "horizontal": "x y sx sy rx ry offset offset_x offset_y dx dy head_x head_y",
    "vertical": "z sz rz sigma_z",
    "time": "t sigma_t",
    "slope": "psx psy prx pry pmy sigma_p sigma_pmy",
    "angle": "dip_x dip_y angle azimuth inclination",
    "moveout": "moveout sigma_moveout",
    "along well": "md tvd kb",
    "slowness": "slowness",
}
FAMILY = {name: family for family, names in _MEMBERS.items() for name in names.split()}
OF_SURVEYS = ("dx", "dy", "head_x", "head_y", "inclination")  # in other tables these headings may mean anything
ALONG_WELL = ("md", "tvd", "kb")
TEXT = ("name", "well")  # even where they are all digits

_DEPTH = "z depth tvdss tvd_ss tvdmsl tvd_msl elevation elev"
_SOURCE, _RECEIVER = ("source", "src", "shot", "sou"), ("receiver", "rec", "geophone", "group", "g")
_SYNONYMS = {  # compared without their underscores
    "x": "easting east utm_x utm_e x_utm x_utme cdp_x x_coord",
    "y": "northing north utm_y utm_n y_utm y_utmn cdp_y y_coord",
    "z": _DEPTH,
    "t": "time travel_time twt twtt two_way_time twt_picked owt one_way_time",
    "name": "surface marker horizon formation top pick interface surface_name marker_name",
    "well": "well_name wellbore uwi",
    "md": "measured_depth md_rkb md_kb md_rt depth_md top_md dept",
    "tvd": "true_vertical_depth tvd_rkb tvd_kb tvd_rt",
    "kb": "rkb ekb kb_elevation kelly_bushing well_datum datum_elevation",
    "inclination": "inc incl deviation dev",
    "azimuth": "azi azim az azim_gn azimuth_gn grid_azimuth azimuth_grid",
    "dx": "ew e/w x_offset east_offset",
    "dy": "ns n/s y_offset north_offset",
    "head_x": "well_head_x surface_x",
    "head_y": "well_head_y surface_y",
    **{
        end + axis: " ".join(f"{word}_{each}" for word in words for each in (_DEPTH.split() if axis == "z" else axis))
        for end, words in (("s", _SOURCE), ("r", _RECEIVER))
        for axis in "xyz"
    },
}
_VELOCITIES = {
    "rms": "vrms rms rms_velocity vstack vstk stacking_velocity vnmo vmig migration_velocity",
    "interval": "vint interval_velocity",
    "average": "vavg vave average_velocity",
}
_IMPLIED = {"elev": Unit(upward=True), "twt|twoway": Unit(ways=2), "owt|oneway": Unit(ways=1)}
BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
BY_JOB, BY_NAME, BY_SUFFIX, BY_SYNONYM, CARRIED = range(5)  # how a column got its name; the first has the best claim


def _key(text: str) -> str:
    return re.sub(r"[\s_.\-\"']+", "", text.casefold())


@dataclass(frozen=True)
class Column:
    name: str
    place: int  # in the file, from 0
    heading: str
    claim: int = CARRIED
    unit: Unit = field(default_factory=Unit)  # as far as the heading says
    numeric: bool = False  # whether it must be numbers


@dataclass(frozen=True)
class Request:
    """What a caller wants of a file."""

    source: TableFile
    numeric: Collection[str]

    @property
    def value(self) -> str:
        """The column that a surface's values are for."""
        return next((name for name in ("t", "z") if name in self.numeric), "value")

    @property
    def is_surface(self) -> bool:
        return (
            "x" in self.numeric
            and not {"sx", "md"} & set(self.numeric)
            and self.source.holds is None
            and not getattr(self.source, "in_time", None)
        )

    @property
    def is_survey(self) -> bool:
        """Whether a well's deviation survey is wanted."""
        return "inclination" in self.numeric

    @cached_property
    def _names(self) -> dict[str, str]:
        return {_key(name): name for name in (*(FAMILY.keys() - OF_SURVEYS), *TEXT, *self.numeric)}

    @cached_property
    def _synonyms(self) -> dict[str, str]:
        wanted = [name for name in self.numeric if name != "azimuth" or self.is_survey]
        wanted += [*TEXT, *ALONG_WELL] if self.source.holds == "markers" else ["well"] if "md" in self.numeric else []
        found = {_key(word): name for name in wanted for word in _SYNONYMS.get(name, "").split()}
        if self.source.holds == "direct":  # a checkshot's only position is its receiver's
            found |= {_key(word): f"r{axis}" for axis in "xyz" for word in (axis, *_SYNONYMS[axis].split())}
        if kind := getattr(self.source, "in_time", None):
            found |= {_key(word): "value" for word in f"v vp vel velocity {_VELOCITIES[kind]}".split()}
        return found | ({"depth": "md"} if "md" in self.numeric else {})

    def _readings(self, heading: str) -> Iterator[tuple[str, Unit | None, int]]:
        """Each way to split a heading into a word and a unit."""
        yield heading, Unit(), BY_NAME
        if found := BRACKETED.fullmatch(heading):
            yield found[1], parse_unit(found[2]) if found[2].strip(" -") else Unit(), BY_NAME
        for gap in re.finditer(r"[_/ ,]+(?:in )?", heading[:100]):
            unit = parse_unit(re.sub(r"_(?!per_)(?<!_per_)", " ", heading[gap.end() :]))
            if unit and unit.quantity != "ratio":
                yield heading[: gap.start()], unit, BY_SUFFIX

    def meanings(self, heading: str) -> Iterator[tuple[str, Unit | None, int]]:
        """The names that a heading may stand for, each with its unit (None if unknown) and its claim."""
        for word, unit, claim in self._readings(heading):
            if _key(word) in self._synonyms:
                yield self._synonyms[_key(word)], unit and unit.over(_implied(word)), BY_SYNONYM
            elif _key(word) in self._names:
                yield self._names[_key(word)], unit, claim

    def recognises(self, heading: str) -> bool:
        chosen = [_key(each) for each in self.source.columns.values() if isinstance(each, str)]
        return any(self.meanings(heading)) or any(_key(word) in chosen for word, _, _ in self._readings(heading))

    def _chosen(self, name: str, choice: str | int, headings: Sequence[str]) -> Column:
        """The column that the job's `columns` gives a name to."""
        if isinstance(choice, int):
            places = [choice - 1] if choice <= len(headings) else []
        else:
            places = [place for place, heading in enumerate(headings) if _key(heading) == _key(choice)] or [
                place
                for place, heading in enumerate(headings)
                if any(_key(word) == _key(choice) for word, _, _ in self._readings(heading))
            ]
        if len(places) != 1:
            raise InputError(
                f"{self.source.file}: columns.{name} is {choice!r}, and the file has {len(places) or 'no'} such "
                f"columns among its {len(headings)}: {listed(headings)}"
            )
        heading = headings[places[0]]
        unit = next((unit for _, unit, _ in self._readings(heading) if unit and unit != Unit()), Unit())
        return Column(name, places[0], heading, BY_JOB, unit.over(_implied(heading)), name in self.numeric)

    def _is_time(self, unit: Unit | None) -> bool:
        """Whether a surface's column z holds its times, as interpretation programs have it."""
        said = (unit or Unit()).over(self.source.unit("t", "time"))
        return self.is_surface and self.value == "t" and said.quantity == "time"

    def columns(self, headings: Sequence[str]) -> list[Column]:
        """In the file's order. Those without a name are left out."""
        path = self.source.file
        named = {name: self._chosen(name, choice, headings) for name, choice in self.source.columns.items()}
        claims = [
            (BY_SYNONYM, place, "t", unit) if name == "z" and self._is_time(unit) else (claim, place, name, unit)
            for place, heading in enumerate(headings)
            for name, unit, claim in self.meanings(heading)
        ]
        for claim, place, name, unit in sorted(claims, key=lambda each: each[:2]):
            heading, rival, needed = headings[place], named.get(name), name in self.numeric or name in TEXT
            if any(column.place == place for column in named.values()) or (
                name in self.source.constants and claim > BY_NAME
            ):
                continue
            if rival and rival.claim == claim and needed:
                raise InputError(
                    f"{path}: both '{rival.heading}' (column {rival.place + 1}) and '{heading}' (column {place + 1}) "
                    f"could be {name}; choose one, as in columns.{name} = {place + 1}"
                )
            if not rival and unit is None and name in self.numeric and name not in self.source.units:
                raise InputError(
                    f"{path}: the heading '{heading}' has no known unit. Set units.{name} to one such as {EXAMPLES}"
                )
            if not rival and (unit or needed):
                named[name] = Column(name, place, heading, claim, unit or Unit(), name in self.numeric)
        taken = {column.place for column in named.values()}
        for place, heading in enumerate(headings):
            if heading and place not in taken:
                name = heading.lower()
                name = f"{name} {place + 1}" if name in named or name in self.numeric else name
                named[name] = Column(name, place, heading)
        return sorted(named.values(), key=lambda column: column.place)


def _implied(word: str) -> Unit:
    return next((unit for pattern, unit in _IMPLIED.items() if re.search(pattern, _key(word))), Unit())


def listed(names: Collection[str]) -> str:
    """For a message."""
    text = ", ".join(filter(None, names)).replace(UNKNOWN, "?")
    return (text if len(text) < 300 else text[:300] + "…") or "(no headings)"
