"""A link to a broker on loopback that can fall silent, as one over a failing router does."""

import select
import socket
import threading
from contextlib import ExitStack, suppress

from harness import HOST


class Proxy(ExitStack):
    def __init__(self, target_port):
        super().__init__()
        self._server = self.enter_context(socket.create_server((HOST, 0)))
        self.port, self._target = self._server.getsockname()[1], (HOST, target_port)
        self._peers, self._is_open, self.carried = {}, True, bytearray()
        thread = threading.Thread(target=self._pass_on)
        thread.start()
        self.callback(thread.join)
        self.callback(setattr, self, "_is_open", False)

    def stall(self):
        """The present connections stay open, and carry nothing ever again."""
        self._peers = {}

    def _pass_on(self):
        with ExitStack() as links:
            while self._is_open:
                peers = self._peers
                for ready in select.select([self._server, *peers], [], [], 0.02)[0]:
                    if ready is self._server:
                        near = links.enter_context(ready.accept()[0])
                        far = links.enter_context(socket.create_connection(self._target))
                        peers |= {near: far, far: near}
                    elif ready in peers and not self._copy(ready, peers[ready]):
                        with suppress(OSError):
                            peers[ready].shutdown(socket.SHUT_RDWR)
                        del peers[peers.pop(ready)]

    def _copy(self, source, target):
        with suppress(OSError):
            target.sendall(data := source.recv(1 << 16))
            self.carried += data
            return bool(data)
        return False
