"""A TCP proxy on loopback, whose connections can be cut, delayed or left half open."""

import contextlib
import socket
import threading
import time


class Proxy:
    """Each new connection goes to the first of the ports that listens, as through a load balancer."""

    def __init__(self, *ports):
        self.ports = list(ports)
        self.delay_s = 0.0
        """Each direction holds data back for between this and twice this."""
        self._refusing = False
        self._open = set()
        self._dead = set()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Close every connection, and every new one until `mend`."""
        self._refusing = True
        for end in list(self._open):
            _shut(end)

    def go_silent(self):
        """The present connections carry nothing ever again, and neither end is told. New ones work."""
        self._dead |= self._open

    def mend(self):
        self._refusing, self.delay_s = False, 0.0

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._server.accept()
                far = None if self._refusing else self._dial()
                if far is None:
                    near.close()
                    continue
                self._open |= {near, far}
                for source, sink in ((near, far), (far, near)):
                    source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._carry, args=(source, sink), daemon=True).start()

    def _dial(self):
        for port in self.ports:
            with contextlib.suppress(OSError):
                return socket.create_connection(("127.0.0.1", port))
        return None

    def _carry(self, source, sink):
        with source:
            with contextlib.suppress(OSError):
                while data := source.recv(65536):
                    time.sleep(self.delay_s)
                    if source not in self._dead:
                        sink.sendall(self._passed(source, data))
            self._open.discard(source)
            if source not in self._dead:
                _shut(sink)

    def _passed(self, source, data):
        return data

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _shut(self._server)
        self._server.close()


def _shut(end):
    with contextlib.suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
