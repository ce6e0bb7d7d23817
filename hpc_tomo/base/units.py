"""Units as people write them: "ms", "ft elevation", "ms two-way", "km/s"."""

import re
from dataclasses import dataclass

FOOT = 0.3048
SURVEY_FOOT = 1200 / 3937  # two parts in a million longer: metres, at state-plane coordinates

_SPELLINGS = {
    ("length", 1.0): "m meter meters metre metres",
    ("length", 1e3): "km kilometer kilometers kilometre kilometres",
    ("length", 1e-2): "cm",
    ("length", 1e-3): "mm",
    ("length", FOOT): "ft foot feet",
    ("length", 1e3 * FOOT): "kft",
    ("length", SURVEY_FOOT): "usft ftus",
    ("time", 1.0): "s sec secs second seconds",
    ("time", 1e-3): "ms msec millisecond milliseconds",
    ("time", 1e-6): "us μs usec microsecond microseconds",
    ("time", 1e-9): "ns",
    ("ratio", 1.0): "1",
    ("ratio", 1e-2): "% percent",
    ("angle", 1.0): "deg degree degrees °",
    ("angle", 57.29577951308232): "rad radian radians",
}
_SIMPLE = {word: meaning for meaning, words in _SPELLINGS.items() for word in words.split()}
_QUOTIENTS = {
    ("time", "length"): "slope",
    ("length", "time"): "velocity",
    ("length", "length"): "ratio",
    ("ratio", "time"): "rate",
    ("ratio", "length"): "curvature",
}
_UPWARD = {"elevation": True, "up": True, "negative": True, "depth": False, "down": False}
_WAYS = {"oneway": 1, "owt": 1, "twoway": 2, "twt": 2}
EXAMPLES = '"m", "km", "ft", "s", "ms", "ms/m" or "km/s", alone or with "elevation", "depth", "one-way" or "two-way"'


@dataclass(frozen=True)
class Unit:
    """What is not stated is None."""

    quantity: str | None = None
    scale: float | None = None  # to SI units, or to degrees
    upward: bool | None = None  # whether the numbers fall with depth
    ways: int | None = None

    def over(self, other: "Unit") -> "Unit":
        """This unit, with what it leaves open taken from another."""
        sized = other if self.scale is None else self
        upward = other.upward if self.upward is None else self.upward
        return Unit(sized.quantity, sized.scale, upward, self.ways or other.ways)

    def contradicts(self, other: "Unit") -> bool:
        """Whether both units state a scale, a vertical sense or a number of ways, and disagree on it."""
        return self.over(other) != other.over(self)

    @property
    def factor(self) -> float:
        """The multiplier that takes numbers in this unit to SI units (angles to degrees), positive down."""
        return (self.scale or 1.0) * (-1 if self.upward else 1)


def _word(word: str) -> Unit | None:
    if word in _SIMPLE:
        return Unit(*_SIMPLE[word])
    if word in _UPWARD or word in _WAYS:
        return Unit(upward=_UPWARD.get(word), ways=_WAYS.get(word))
    above, _, below = word.partition("/")
    if above in _SIMPLE and below in _SIMPLE:
        (upper, scale), (lower, divisor) = _SIMPLE[above], _SIMPLE[below]
        if (upper, lower) in _QUOTIENTS:
            return Unit(_QUOTIENTS[upper, lower], scale / divisor)
    return None


def parse_unit(text: str) -> Unit | None:
    """The unit that a text such as "ms two-way" or "km/s" names; None if it names none."""
    text = re.sub(r"(one|two)[-_ ]way", r"\1way", text.casefold())
    text = re.sub(r" ?/ ?|[_ ]per[_ ]", "/", re.sub(r"[ .](s|m|km)\^?-1\b", r"/\1", text))
    words, unit = text.replace(",", " ").split(), Unit()
    for word in words:
        part = _word(word)
        if part is None or part.contradicts(unit):
            return None
        unit = unit.over(part)
    return unit if words else None


def per_metre(units: str) -> str:
    """The units of the derivative, along an axis in metres, of a result in these units."""
    return {"m": "1", "m/s": "1/s"}.get(units, f"{units}/m")
