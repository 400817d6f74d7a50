"""Records commands, and streams them to the server in batches.

Invariant: batches enter the stream in the order of their commands, because one lock covers both
recording and sealing. The collector may run anywhere, so what it calls takes no lock.
"""

from __future__ import annotations

import itertools
import sys
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from types import FrameType
from typing import Any

import grpc

from ._arrays import Data, as_bytes
from ._capabilities import ServerCheck
from ._errors import DeviceError, DroppedError, Error, RpcError, from_grpc, is_removal
from ._messages import fill
from ._rpc import CHUNK_BYTES, Rpc
from .v1.device_service_pb2 import DestroyDeviceRequest, ExecuteStreamRequest, ExecuteStreamResponse

# A batch leaves at this size, so that the server works while the caller records.
_BATCH_BYTES = 48 << 10
_COMMAND_BYTES = (4 << 20) - 2 * _BATCH_BYTES
# Recording waits while this much is unanswered, which bounds the memory that an upload takes.
_WINDOW_BYTES = 32 << 20
# A Present counts as this much, so that a loop runs at most eight frames ahead of the server.
_FRAME_BYTES = _WINDOW_BYTES // 8
_DESTROY_SECONDS = 2

# Ids count up across the process, so that a handle used with the wrong device is unknown there.
ids = itertools.count(1)


class Queue:
    """The stream that owns a device, and keeps it from expiring."""

    def __init__(self, rpc: Rpc, device: str, check: ServerCheck) -> None:
        self._rpc, self._device, self._check = rpc, device, check
        self.released: deque[int] = deque()
        self._changed = threading.Condition()
        self._batch = bytearray()
        self._origins: list[str] = []
        self._unanswered: deque[tuple[int, list[str]]] = deque()
        self._sent = self._answered = self._weight = 0
        self._unreported: DeviceError | None = None
        self._ended: Error | None = None
        self._is_end_known = self._is_ending = self._is_closed = False
        # What was sent before the first answer, in case a busy server turns the stream away.
        self._opening: list[bytes] = []
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._open()
        self._batch += ExecuteStreamRequest(device=device, owns_device=True).SerializeToString()
        self._seal()
        self._reader = threading.Thread(target=self._read, name="farpixel", daemon=True)
        self._reader.start()

    def record(self, command: Mapping[str, Any]) -> None:
        """Records a Command with these fields. Data that does not fit it goes ahead as uploads."""
        room, uploads = CHUNK_BYTES, []

        def place(record: Any, data: Data) -> None:
            nonlocal room
            view = as_bytes(data)
            if len(view) <= room:
                record.sys_mem, room = bytes(view), room - len(view)
                return
            record.upload = upload = next(ids)
            uploads.append(upload)
            for at in range(0, len(view), CHUNK_BYTES):
                piece = {"id": upload, "byte_size": len(view), "byte_offset": at}
                self.record({"upload": {**piece, "data": bytes(view[at : at + CHUNK_BYTES])}})

        try:
            request = ExecuteStreamRequest()
            fill(request.commands.add(), command, place)
            self._check.message(request)
            encoded = request.SerializeToString()
            if len(encoded) > _COMMAND_BYTES:
                raise ValueError(f"the call takes {len(encoded)} bytes, but a message holds 4 MiB")
            with self._changed:
                self._changed.wait_for(lambda: self._weight < _WINDOW_BYTES or self._ended)
                self._raise_if_ended()
                self._append_releases()
                self._append(encoded, _origin())
        finally:
            self.released.extend(uploads)

    def send(self, is_frame: bool = False) -> None:
        """Sends what is recorded, and reports a failure that is known by now."""
        with self._changed:
            self._append_releases()
            self._seal(_FRAME_BYTES if is_frame else 0)
            if is_frame and self._unreported:
                self.sync()

    def sync(self) -> None:
        """Waits for the server to run what is recorded, and reports what went wrong."""
        with self._changed:
            self.send()
            self._wait_for_answers()
            error, self._unreported = self._unreported, None
            if error and not isinstance(error, DroppedError):
                # What other threads recorded meanwhile is part of what did not run.
                self._seal()
                self._batch += ExecuteStreamRequest(resume=True).SerializeToString()
            if error:
                raise error
            self._raise_if_ended()

    def check_running(self) -> None:
        """Raises a failure that keeps later commands from running, and leaves it for `sync`."""
        error = self._unreported
        if error and not isinstance(error, DroppedError):
            raise DeviceError(*error.args)

    @contextmanager
    def explaining_removal(self) -> Iterator[None]:
        """The device ends with this stream. Raises why that ended, in place of "it was removed"."""
        try:
            yield
        except Error as error:
            if is_removal(error) and not self._is_closed:
                with self._changed:
                    # The stream's status may still be on its way. It comes before an answer.
                    self._seal(even_if_empty=True)
                    self._wait_for_answers()
                    self._raise_if_ended()
            raise

    def end(self) -> None:
        """Lets the server destroy the device once it has run what was sent."""
        self._is_ending = True
        self._outbox.put(None)

    def close(self, report: bool) -> None:
        """With `report`, runs what is recorded first, and waits until the device is gone."""
        try:
            if report and self._may_report():
                try:
                    self.sync()
                except DeviceError:
                    self._end_and_wait()
                    raise
                self._end_and_wait()
        finally:
            with self._changed:
                self._is_end_known = self._is_closed = True
                self._changed.notify_all()
            self._stream.cancel()
            self.end()
            self._reader.join()

    def _wait_for_answers(self) -> None:
        sent = self._sent
        self._changed.wait_for(lambda: self._answered >= sent or self._ended)

    def _may_report(self) -> bool:
        """A stream that has ended is worth an error only if calls were lost unnoticed."""
        with self._changed:
            waiting = [self._origins, *(origins for _, origins in self._unanswered)]
            has_lost = self._unreported is not None or any(map(any, waiting))
            return not self._is_end_known and (self._ended is None or has_lost)

    def _raise_if_ended(self) -> None:
        if self._ended:
            self._is_end_known = True
            raise self._ended.with_traceback(None)

    def _end_and_wait(self) -> None:
        self.end()
        self._reader.join()

    def _append_releases(self) -> None:
        while self.released:
            request = ExecuteStreamRequest()
            request.commands.add().release.id = self.released.popleft()
            self._append(request.SerializeToString(), "")

    def _append(self, encoded: bytes, origin: str) -> None:
        # Joining encoded messages joins their lists of commands.
        self._batch += encoded
        self._origins.append(origin)
        if len(self._batch) >= _BATCH_BYTES:
            self._seal()

    def _seal(self, least_weight: int = 0, even_if_empty: bool = False) -> None:
        if self._batch or even_if_empty:
            weight = max(len(self._batch), least_weight)
            self._unanswered.append((weight, self._origins))
            self._sent, self._weight = self._sent + 1, self._weight + weight
            batch = bytes(self._batch)
            if not self._answered:
                self._opening.append(batch)
            self._outbox.put(batch)
            self._batch, self._origins = bytearray(), []

    def _open(self) -> None:
        method: Any = self._rpc.channel.stream_stream(
            "/farpixel.v1.DeviceService/ExecuteStream",
            response_deserializer=ExecuteStreamResponse.FromString,
        )
        old, self._outbox = self._outbox, SimpleQueue()
        old.put(None)
        for batch in self._opening:
            self._outbox.put(batch)
        if self._is_ending:
            self.end()
        self._stream = self._rpc.start(method, iter(self._outbox.get, None))

    def _read(self) -> None:
        ended: Error = RpcError(grpc.StatusCode.CANCELLED, "the device is closed")
        try:
            self._read_with_retries()
        except Error as error:
            if not (self._is_closed or self._rpc.is_closed):
                ended = error
        finally:
            self.end()
            with self._changed:
                self._ended = ended
                self._changed.notify_all()
        if not self._answered and (self._is_closed or ended.retry_delay is not None):
            # No stream came to own the device, so it would stay until it expired.
            with suppress(Error, ValueError):
                request = DestroyDeviceRequest(device=self._device)
                method = self._rpc.checked("DeviceService.DestroyDevice", request)
                self._rpc.start(method, request, _DESTROY_SECONDS)

    def _read_with_retries(self) -> None:
        retries, turned_away = self._rpc.retries(), None
        while True:
            try:
                for answer in self._stream:
                    with self._changed:
                        self._note(answer)
                        self._changed.notify_all()
                return
            except grpc.RpcError as failure:
                error = from_grpc(failure)
            if self._answered:
                raise error
            if (pause := retries.pause_after(error)) is None:
                raise turned_away if turned_away and is_removal(error) else error
            turned_away = error
            with self._changed:
                if self._changed.wait_for(lambda: self._is_closed, pause):
                    return
                self._open()

    def _note(self, answer: ExecuteStreamResponse) -> None:
        self._opening.clear()
        weight, origins = self._unanswered.popleft()
        self._answered, self._weight = self._answered + 1, self._weight - weight
        if answer.HasField("failure"):
            kind, refusal = DeviceError, answer.failure
        elif answer.dropped and self._unreported is None:
            kind, refusal = DroppedError, answer.dropped[0]
        else:
            return
        placed = refusal.HasField("command_index")
        self._unreported = kind(refusal, origins[refusal.command_index] if placed else "")


def _origin() -> str:
    """The line outside this package that is calling into it."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else ""
