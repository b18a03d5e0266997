"""Show the stage of a long run on standard error. A run of a few seconds shows nothing."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from paribus.errors import counted

_SILENT_SECONDS = 3
_LOG_SECONDS = 20  # between lines about one stage, where they can't be rewritten in place


class Progress:
    def __init__(self, tasks_done: Callable[[], int | None], *, quiet: bool = False) -> None:
        self.seconds: dict[str, float] = {}
        self._tasks_done, self._quiet = tasks_done, quiet
        self._stage = self._shown = ""
        self._started = self._stage_started = self._shown_at = time.monotonic()
        self._stopped = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        if not self._quiet:
            self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stage("")
        self._stopped.set()
        if not self._quiet:
            self._watcher.join()
            if self._shown and sys.stderr.isatty():
                print(file=sys.stderr)

    def stage(self, name: str) -> None:
        now = time.monotonic()
        if self._stage:
            self.seconds[self._stage] = round(self.seconds.get(self._stage, 0) + now - self._stage_started, 3)
        self._stage, self._stage_started = name, now

    def note(self, text: str) -> None:
        if not self._quiet:
            print(f"paribus: {text}", file=sys.stderr, flush=True)

    def _watch(self) -> None:
        while not self._stopped.wait(0.5):
            now, stage, terminal = time.monotonic(), self._stage, sys.stderr.isatty()
            due = terminal or stage != self._shown or now - self._shown_at > _LOG_SECONDS
            if not (stage and due and now - self._started > _SILENT_SECONDS):
                continue
            done = None
            with suppress(Exception):  # a progress line is not worth a failed run
                done = self._tasks_done()
            line = f"paribus: [{now - self._started:4.0f} s] {stage}" + (
                f" ({counted(done, 'task')} done)" if done else ""
            )
            if terminal:
                before = "\n" if self._shown not in ("", stage) else "\r"
                print(f"{before}{line}\033[K", end="", file=sys.stderr, flush=True)
            else:
                print(line, file=sys.stderr, flush=True)
            self._shown, self._shown_at = stage, now
