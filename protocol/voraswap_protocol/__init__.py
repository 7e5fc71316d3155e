"""What agents, repeaters and tools share: the network file, messages, topics and the MQTT connection."""

from voraswap_protocol.messages import Part, Side
from voraswap_protocol.mqtt.broker import Broker
from voraswap_protocol.node.repeater import Repeater
from voraswap_protocol.requester import Requester

__all__ = ["Broker", "Part", "Repeater", "Requester", "Side"]
