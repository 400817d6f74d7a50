"""What tests put between the client and a real server, on loopback."""

import contextlib
import itertools
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
from google.rpc import error_details_pb2, status_pb2

from farpixel.v1.device_service_pb2 import GetServerInfoResponse


class Relay:
    """Forwards at `rate` bytes a second until it is frozen. Then it reads nothing, and stays open."""

    def __init__(self, url, rate=1e12):
        self.server = ("127.0.0.1", int(url.rpartition(":")[2]))
        self.rate, self.is_frozen = rate, False
        self.sockets = [socket.create_server(("127.0.0.1", 0))]
        self.url = f"127.0.0.1:{self.sockets[0].getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.sockets += [self.sockets[0].accept()[0], socket.create_connection(self.server)]
                for ends in itertools.permutations(self.sockets[-2:]):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while (data := source.recv(1 << 16)) and not self.is_frozen:
                sink.sendall(data)
                time.sleep(len(data) / self.rate)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for end in self.sockets:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()


class Front(grpc.GenericRpcHandler):
    """A server that passes calls on to a real one, and notes them.

    `faults[method]` lists how its next calls end: each is a function of the call's context.
    """

    def __init__(self, url, capabilities=None):
        self.capabilities, self.calls, self.faults = capabilities, [], {}
        self.sent = bytearray()
        self.fault_after_answers = 0
        self._behind = grpc.insecure_channel(url.removeprefix("http://"))
        self._server = grpc.server(ThreadPoolExecutor(16), [self])
        self.url = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def service(self, details):
        return grpc.stream_stream_rpc_method_handler(
            lambda requests, context: self._forward(details.method, requests, context)
        )

    def _forward(self, path, requests, context):
        method = path.rpartition("/")[2]
        self.calls.append(method)
        fault = self.faults[method].pop(0) if self.faults.get(method) else None
        if fault and not self.fault_after_answers:
            fault(context)
        if method == "GetServerInfo" and self.capabilities is not None:
            info = GetServerInfoResponse(version="0.1.0", capabilities=self.capabilities)
            yield info.SerializeToString()
            return
        answers = self._behind.stream_stream(path)(self._noted(requests))
        context.add_callback(answers.cancel)
        try:
            for count, answer in enumerate(answers, 1):
                yield answer
                if fault and count == self.fault_after_answers:
                    answers.cancel()
                    fault(context)
        except grpc.RpcError as error:
            context.set_trailing_metadata(error.trailing_metadata() or ())
            context.abort(error.code(), error.details())

    def _noted(self, requests):
        with contextlib.suppress(grpc.RpcError):
            for request in requests:
                self.sent += request
                yield request

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.stop(None).wait()
        self._behind.close()


def shed(seconds):
    """The fault of a busy server, as docs/api.md describes it."""

    def fault(context):
        facts = {"hresult": "0x8007000E"}
        info = error_details_pb2.ErrorInfo(
            reason="E_OUTOFMEMORY", domain="farpixel", metadata=facts
        )
        retry = error_details_pb2.RetryInfo()
        retry.retry_delay.FromMilliseconds(round(seconds * 1000))
        status = status_pb2.Status(code=8, message="E_OUTOFMEMORY: the server is busy")
        for detail in (info, retry):
            status.details.add().Pack(detail)
        context.set_trailing_metadata([("grpc-status-details-bin", status.SerializeToString())])
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, status.message)

    return fault
