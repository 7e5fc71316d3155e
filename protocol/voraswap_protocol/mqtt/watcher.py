"""Watching a socket on any event loop. The MQTT client needs `add_reader`, which Windows' default lacks."""

import asyncio
import contextlib
import select
import socket
import threading
from collections.abc import Callable
from typing import Any

_Callbacks = dict[int, Callable[[], None]]


class WatchingLoop:
    """Stands in for a loop. If that cannot watch sockets, a thread does; callbacks still run on the loop."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._loop = loop
        self._readers: _Callbacks = {}
        self._writers: _Callbacks = {}
        self._waker: socket.socket | None = None
        self._handled = threading.Event()
        self._ended = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def add_reader(self, number: int, callback: Callable[[], None]) -> None:
        try:
            self._loop.add_reader(number, callback)
        except NotImplementedError:
            self._readers[number] = callback
            self._wake()

    def add_writer(self, number: int, callback: Callable[[], None]) -> None:
        try:
            self._loop.add_writer(number, callback)
        except NotImplementedError:
            self._writers[number] = callback
            self._wake()

    def remove_reader(self, number: int) -> None:
        self._readers.pop(number, None)
        with contextlib.suppress(NotImplementedError):
            self._loop.remove_reader(number)

    def remove_writer(self, number: int) -> None:
        self._writers.pop(number, None)
        with contextlib.suppress(NotImplementedError):
            self._loop.remove_writer(number)

    def stop_watching(self) -> None:
        self._ended = True
        self._handled.set()
        if self._waker:
            self._waker.close()

    def _wake(self) -> None:
        if self._ended:
            return
        if self._waker is None:
            self._waker, woken = socket.socketpair()
            self._waker.setblocking(False)
            threading.Thread(target=self._watch, args=(woken,), name="voraswap-socket", daemon=True).start()
        with contextlib.suppress(BlockingIOError):
            self._waker.send(b"!")

    def _watch(self, woken: socket.socket) -> None:
        # A loop that has closed raises a RuntimeError.
        with woken, contextlib.suppress(RuntimeError, ConnectionError):
            while not self._ended:
                readable, writable = list(self._readers), list(self._writers)
                # If a socket has closed meanwhile, its callbacks find that out.
                with contextlib.suppress(OSError):
                    readable, writable, _ = select.select([woken.fileno(), *readable], writable, [])
                if woken.fileno() in readable:
                    woken.recv(4096)
                self._handled.clear()
                self._loop.call_soon_threadsafe(self._handle, readable, writable)
                if not self._ended:
                    self._handled.wait()

    def _handle(self, readable: list[int], writable: list[int]) -> None:
        try:
            for numbers, callbacks in ((readable, self._readers), (writable, self._writers)):
                for number in numbers:
                    if callback := callbacks.get(number):
                        callback()
        finally:
            self._handled.set()
