"""One metric in Prometheus's text format, a few series at a time."""

from collections.abc import Iterable, Iterator
from itertools import islice

from prometheus_client import Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

_SERIES_A_PIECE = 200
_HEADER_LINES = 2


class Family:
    """A name ending in _total makes a counter. A value of None makes no series."""

    def __init__(
        self,
        name: str,
        meaning: str,
        labels: tuple[str, ...],
        series: Iterable[tuple[tuple[str, ...], float | None]],
    ) -> None:
        self._name, self._meaning, self._labels = f"voraswap_{name}", meaning, labels
        self._series = ((key, value) for key, value in series if value is not None)
        self._piece: list[tuple[tuple[str, ...], float]] = []

    def pieces(self) -> Iterator[bytes]:
        """The header, and then the series, which are read only as they are needed."""
        yield generate_latest(self)
        while piece := list(islice(self._series, _SERIES_A_PIECE)):
            self._piece = piece
            yield generate_latest(self).split(b"\n", _HEADER_LINES)[-1]

    def collect(self) -> Iterator[Metric]:
        kind = CounterMetricFamily if self._name.endswith("_total") else GaugeMetricFamily
        metric = kind(self._name, self._meaning, labels=self._labels)
        for key, value in self._piece:
            metric.add_metric(key, value)
        yield metric
