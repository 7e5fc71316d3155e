"""Searches along one number. Each value costs a forecast, so they stop once the answer is good enough."""

from collections.abc import Callable

_MOST_VALUES = 14


def vertex(points: list[tuple[float, float]]) -> float | None:
    """Where the parabola through three points has its top, or None if it has none."""
    (a, at_a), (b, at_b), (c, at_c) = points
    rise, fall = (at_b - at_a) / (b - a), (at_c - at_b) / (c - b)
    return (a + b) / 2 + rise * (c - a) / 2 / (rise - fall) if fall < rise else None


def peak(value: Callable[[float], float], start: float, step: float, low: float, high: float) -> float:
    """Where a function with one hump is highest between two bounds, to a fraction of `step`."""
    seen: dict[float, float] = {}
    at, stride = min(max(start, low), high), step
    for _ in range(_MOST_VALUES):
        seen[at] = value(at)
        points = sorted(seen.items())
        best = max(range(len(points)), key=lambda index: (points[index][1], index))
        top = points[best][0]
        if best == len(points) - 1 and top < high:
            at = min(top + stride, high)
        elif best == 0 and top > low:
            at = max(top - stride, low)
        elif best in (0, len(points) - 1):
            break
        else:
            found = vertex(points[best - 1 : best + 2])
            below, above = top - points[best - 1][0], points[best + 1][0] - top
            if found is not None and abs(found - top) > step / 5:
                at = found
            elif max(below, above) > 2.5 * step:
                at = top + (above if above > below else -below) / 3
            else:
                break
        if at in seen:
            break
        stride *= 1.3 if len(seen) < 3 else 2
    return max(seen, key=lambda at: (seen[at], at))


def last_above_zero(
    value: Callable[[float], float], start: float, step: float, low: float, high: float, tolerance: float
) -> float | None:
    """The highest point between two bounds at which a falling function is not below 0, or None if none is."""
    good = bad = before = None
    at = min(max(start, low), high)
    for _ in range(_MOST_VALUES):
        # It aims at the middle of what is good enough.
        here = value(at) - tolerance / 2
        if here >= -tolerance / 2:
            good = at
            if here <= tolerance / 2 or at >= high:
                break
        elif at <= low:
            return None
        else:
            bad = at
        slope = (here - before[1]) / (at - before[0]) if before else 0.0
        move = min(max(-here / slope, -4 * step), 4 * step) if slope < 0 else step * (1 if here > 0 else -1)
        before, at, step = (at, here), min(max(at + move, low), high), step * 1.5
        if good is not None and bad is not None and not good < at < bad:
            at = (good + bad) / 2
        if at == before[0]:
            break
    return good
