"""Waits as a busy server asks, and tries again."""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from typing import TypeVar

from ._errors import Error

T = TypeVar("T")

_LEAST_SECONDS = 0.01
# Not the shared generator, which a program may have seeded: all its copies would come back at once.
_jitter = random.SystemRandom()


def jittered(delay: float) -> float:
    return max(delay, _LEAST_SECONDS) * _jitter.uniform(1, 1.5)


class Retries:
    """Those of one call. They end `seconds` after it was first turned away."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._end: float | None = None

    def pause_after(self, error: Error) -> float | None:
        """How long to wait before the next try, if there is to be one."""
        if error.retry_delay is None:
            return None
        now = time.monotonic()
        if self._end is None:
            self._end = now + self._seconds
        pause = jittered(error.retry_delay)
        return pause if now + pause <= self._end else None

    def run(self, attempt: Callable[[], T]) -> T:
        while True:
            try:
                return attempt()
            except Error as error:
                if (pause := self.pause_after(error)) is None:
                    raise
            time.sleep(pause)
