"""A proxy that makes a full broker behave as some others do."""

from collections import defaultdict

from tests.rigs.faults.proxy import Proxy

_PUBLISH, _SUBSCRIBE, _SUBACK, _UNSUBSCRIBE = 3, 8, 9, 10


class QuirkyBroker(Proxy):
    """With `exact_only`, no retained message reaches a wildcard, as on RabbitMQ.

    A subscription to a filter in `refused` gets MQTT's failure code. While `stalls` is set, one of QoS 1
    never reaches the broker, as on a NATS cluster that has lost a server.
    """

    def __init__(self, port, *, exact_only=False, refused=(), stalls=False):
        self.stalls = stalls
        self.highest_qos = []
        """Of each request to subscribe."""
        self._exact_only, self._refused = exact_only, {topic.encode() for topic in refused}
        self._unread = defaultdict(bytes)
        self._filters = defaultdict(set)
        self._asked = defaultdict(dict)
        self._client_of = {}
        super().__init__(port)

    def _carry(self, source, sink):
        own_port = int(self.url.rpartition(":")[2])
        self._client_of[source] = source if source.getsockname()[1] == own_port else sink
        super()._carry(source, sink)

    def _passed(self, source, data):
        unread, passed = self._unread[source] + data, b""
        while split := _first_packet(unread):
            head, body, unread = split
            passed += self._changed(self._client_of[source], source, head, body)
        self._unread[source] = unread
        return passed

    def _changed(self, client, source, head, body):
        kind = head[0] >> 4
        if kind == _SUBSCRIBE:
            filters, qos, rest = [], 0, body[2:]
            while rest:
                filters.append(_text(rest))
                qos = max(qos, rest[2 + len(filters[-1])])
                rest = rest[3 + len(filters[-1]) :]
            self.highest_qos.append(qos)
            if qos and self.stalls:
                return b""
            self._filters[client].update(filters)
            self._asked[client][body[:2]] = filters
        elif kind == _SUBACK:
            answers = zip(self._asked[client][body[:2]], body[2:], strict=True)
            body = body[:2] + bytes(128 if topic in self._refused else code for topic, code in answers)
        elif kind == _PUBLISH and source is not client and head[0] & 1 and self._exact_only:
            topic = _text(body)
            if topic not in self._filters[client]:
                if head[0] & 6:
                    source.sendall(b"\x40\x02" + body[2 + len(topic) : 4 + len(topic)])
                return b""
        elif kind == _UNSUBSCRIBE:
            rest = body[2:]
            while rest:
                self._filters[client].discard(topic := _text(rest))
                rest = rest[2 + len(topic) :]
        return head + body


def _text(data):
    return data[2 : 2 + int.from_bytes(data[:2])]


def _first_packet(data):
    """Its fixed header, its body and what follows, or None if it is not whole yet."""
    length = 0
    for place, byte in enumerate(data[1:5]):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            start, end = place + 2, place + 2 + length
            return (data[:start], data[start:end], data[end:]) if end <= len(data) else None
    return None
