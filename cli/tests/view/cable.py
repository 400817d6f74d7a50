"""A TCP relay on loopback that a test can unplug, and plug in elsewhere."""

import contextlib
import socket
import threading


class Cable:
    def __init__(self, target):
        self.target = target
        self.sockets = []
        self.lock = threading.Lock()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port = self.listener.getsockname()[1]
        threading.Thread(target=self.accept, daemon=True).start()

    def plug(self, target):
        """Breaks every connection. Later ones go to the port `target`, or nowhere."""
        with self.lock:
            self.target = target
            for end in self.sockets:
                with end, contextlib.suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)
            self.sockets.clear()

    def close(self):
        self.plug(None)
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self.listener.accept()
                with self.lock:
                    if self.target is None:
                        near.close()
                        continue
                    far = socket.create_connection(("127.0.0.1", self.target))
                    self.sockets += [near, far]
                for ends in [(near, far), (far, near)]:
                    threading.Thread(target=copy, args=ends, daemon=True).start()


def copy(source, destination):
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            destination.sendall(data)
        destination.shutdown(socket.SHUT_WR)
