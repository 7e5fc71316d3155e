"""Where a survey's nodes are on the Earth."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

from voraswap_agent.library.topologies.survey import Survey, given

_EARTH_RADIUS_KM = 6371.0088
_LATITUDES = ("latitude", "lat")
_LONGITUDES = ("longitude", "lon", "lng", "long")
PLACE_KEYS = (*_LATITUDES, *_LONGITUDES, "pos")


class Place(NamedTuple):
    latitude: float
    longitude: float

    def km_to(self, other: "Place") -> float:
        """Along the great circle, by the haversine formula."""
        north, east, other_north, other_east = map(math.radians, (*self, *other))
        haversine = (
            math.sin((other_north - north) / 2) ** 2
            + math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
        )
        return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(haversine)))


class Places(NamedTuple):
    of: dict[Hashable, Place]
    from_pos: bool = False
    """They come from `pos`, which may as well be a position in a drawing."""
    are_drawn: bool = False
    """The file has coordinates, but they are not degrees."""


def read_places(survey: Survey) -> Places:
    nodes = {node: given(attributes) for node, attributes in survey.nodes.items()}
    written = {
        node: [next((keys[key] for key in axis if key in keys), None) for axis in (_LONGITUDES, _LATITUDES)]
        for node, keys in nodes.items()
        if keys.keys() & {*_LATITUDES, *_LONGITUDES}
    }
    from_pos = not written
    written = written or {node: keys["pos"] for node, keys in nodes.items() if "pos" in keys}
    places = {node: place for node, pair in written.items() if (place := _place(pair))}
    # One wrong place is a slip. Many are a drawing's, of which some fall in range by chance.
    is_wild = len(written) - len(places) > max(1, len(written) / 10)
    # networkx lays a graph out between -1 and 1.
    is_layout = from_pos and all(abs(degrees) <= 1 for place in places.values() for degrees in place)
    if written and (is_wild or is_layout):
        return Places({}, are_drawn=True)
    return Places(places, from_pos and bool(places))


def _place(pair: Any) -> Place | None:
    try:
        east, north = (float(str(value).replace(",", ".").replace("−", "-").rstrip("° ")) for value in pair)
    except (TypeError, ValueError):
        return None
    if not (abs(north) <= 90 and abs(east) <= 360):
        return None
    return Place(north, east if abs(east) <= 180 else round(east - math.copysign(360, east), 9))
