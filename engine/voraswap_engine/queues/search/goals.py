"""What a chain is planned for."""

from typing import NamedTuple

from voraswap_engine.queues.choices import Forecast


class Goal(NamedTuple):
    """The most pairs or the most key, among the plans whose fidelity is at least the floor."""

    key: bool = False
    floor: float = 0.0

    def value(self, forecast: Forecast) -> float:
        return forecast.key_bits_per_s if self.key else forecast.pairs_per_s

    def is_met(self, forecast: Forecast) -> bool:
        return forecast.fidelity >= self.floor and self.value(forecast) > 0
