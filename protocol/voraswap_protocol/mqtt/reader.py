"""Reading from the broker in bulk.

paho makes three system calls and several objects for every message. A client that reads that slowly falls
behind a flood, and its statuses and keep-alives wait in the same line. So the socket is read here in large
pieces, messages of QoS 0, which need no answer, are passed on directly, and paho gets every other packet.
"""

from collections.abc import Callable

import paho.mqtt.client as paho
from paho.mqtt.enums import MQTTErrorCode

Receiver = Callable[[str, bytes, bool], None]
"""Takes a message's topic, its payload, and whether it was retained from before the subscription."""

_PIECE_BYTES = 256 * 1024
_TURN_BYTES = 2 * 1024 * 1024
_PLAIN_PUBLISH = 0x30  # the packet type, with QoS 0; the lowest bit is the retain flag


class BulkReader:
    """Takes over a paho client's reading."""

    def __init__(self, client: paho.Client, receive: Receiver) -> None:
        self._receive = receive
        self._unread = bytearray()
        self._for_paho = bytearray()
        self._closed = False
        self._from_socket, self._let_paho_read = client._sock_recv, client.loop_read
        client._sock_recv = self._hand_to_paho  # type: ignore[method-assign]
        client.loop_read = self._read  # type: ignore[method-assign]

    def _read(self, max_packets: int = 1) -> MQTTErrorCode:
        try:
            for _ in range(_TURN_BYTES // _PIECE_BYTES):
                piece = self._from_socket(_PIECE_BYTES)
                self._unread += piece
                if not piece:
                    raise ConnectionError
        except BlockingIOError:
            pass
        except OSError:
            self._closed = True
        del self._unread[: self._take_packets(self._unread)]
        return self._let_paho_read() if self._closed else paho.MQTT_ERR_SUCCESS

    def _take_packets(self, data: bytearray) -> int:
        """Handle every whole packet, and return how many bytes those were."""
        start, size = 0, len(data)
        while start + 1 < size:
            # The first byte is the type. The length follows, seven bits a byte, while the top bit is set.
            body, length = start + 2, data[start + 1] & 127
            while data[body - 1] & 128 and body - start < 5:
                if body == size:
                    return start
                length |= (data[body] & 127) << 7 * (body - start - 1)
                body += 1
            end = body + length
            if end > size:
                break
            if data[start] & ~1 == _PLAIN_PUBLISH and length >= 2:
                payload = body + 2 + (data[body] << 8 | data[body + 1])
                topic = data[body + 2 : payload].decode(errors="replace")
                self._receive(topic, bytes(data[payload:end]), data[start] != _PLAIN_PUBLISH)
            else:
                self._for_paho = data[start:end]
                while self._for_paho:
                    if self._let_paho_read():
                        return size
            start = end
        return start

    def _hand_to_paho(self, bufsize: int) -> bytes:
        if not self._for_paho and not self._closed:
            raise BlockingIOError
        piece = bytes(self._for_paho[:bufsize])
        del self._for_paho[:bufsize]
        return piece
