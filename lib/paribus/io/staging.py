"""Put a folder in place all at once, and clear up after runs that died while they did."""

import ctypes
import os
import re
import socket
import sys
import time
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress

from paribus.io.stores.base import Entry, Store, is_uri

_SIDE = re.compile(r"\.(?P<name>.*)\.paribus-(?P<host>\w+)-(?P<pid>\d+)-(?P<time>\d+)-\w+\.(?P<role>new|old)")
_LITTER = re.compile(r"\..*\.crc|\.DS_Store|Thumbs\.db")  # of Hadoop and of file browsers
_PATIENCE = {"new": 24 * 3600, "old": 600}  # seconds after which a run on another machine counts as dead
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def side_folder(target: str, role: str = "new") -> str:
    """A hidden path beside the target, whose name tells whose it is."""
    parent, _, name = target.rpartition("/")
    return f"{parent}/.{name}.paribus-{_host()}-{os.getpid()}-{int(time.time())}-{uuid.uuid4().hex[:8]}.{role}"


def swap_in(store: Store, staged: str, target: str, overwrite: bool) -> None:
    """Whatever was at the target is gone afterwards, or lies at `staged`.

    Without `overwrite` it is one rename, which fails if another run has got there first.
    """
    if not is_uri(target):
        _flush(staged)
    if not store.find(target) or not (overwrite or is_uri(target) or _has_only_litter(store, target)):
        store.rename(staged, target)
    elif not (overwrite or all(map(is_litter, store.children(target)))):
        raise FileExistsError(target)
    elif is_uri(target) or not _exchange(staged, target):
        retired = side_folder(target, "old")
        store.rename(target, retired)
        try:
            store.rename(staged, target)
        except BaseException:
            store.rename(retired, target)
            raise
        with suppress(OSError):
            store.delete(retired)


def is_litter(entry: Entry) -> bool:
    return not entry.is_folder and _LITTER.fullmatch(entry.name) is not None


def _has_only_litter(store: Store, folder: str) -> bool:
    """A rename takes the place of an empty folder, but not of such a one."""
    entries = store.children(folder)
    return bool(entries) and all(map(is_litter, entries))


def recover(store: Store, target: str, is_whole: Callable[[str], bool], parts: str) -> None:
    """Put back a result that a dead run had moved aside, and delete what such runs had staged.

    `parts` is a pattern for the names in a whole folder.
    """
    parent, _, name = target.rpartition("/")
    siblings = []
    with suppress(OSError):  # a folder may be writable without being listable
        siblings = store.children(parent) if store.find(parent) else []
    found = ((_SIDE.fullmatch(entry.name), entry) for entry in siblings if entry.is_folder)
    dead = {entry.path: side["role"] for side, entry in found if side and side["name"] == name and _is_dead(side)}
    if is_uri(target) and any(map(is_whole, dead)) and store.find(target):
        # An object store renames file by file, with the record last. So the run may have died in either rename.
        if not is_whole(target):
            if all(re.fullmatch(parts, entry.name) for entry in store.children(target)):
                store.delete(target)
        elif any(role == "new" and is_whole(path) for path, role in dead.items()):
            for path in (path for path, role in dead.items() if role == "old" and not is_whole(path)):
                _move_back(store, path, target)
    for path, role in dead.items():
        if role == "old" and not store.find(target):
            store.rename(path, target)
        elif role == "new" or is_whole(target):
            with suppress(OSError):
                store.delete(path)


def _move_back(store: Store, retired: str, target: str) -> None:
    for file in store.files(retired):
        if not store.find(place := target + file.removeprefix(retired)):
            store.make_folder(place.rpartition("/")[0])
            store.rename(file, place)


def _host() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _is_dead(side: re.Match[str]) -> bool:
    if side["host"] == _host() and os.name == "posix":
        try:
            os.kill(int(side["pid"]), 0)
        except ProcessLookupError:
            return True
        except PermissionError:
            pass
    return time.time() - int(side["time"]) > _PATIENCE[side["role"]]


def _exchange(one: str, other: str) -> bool:
    """Swap two local folders in one step, if the system and the file system can."""
    call = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return call is not None and call(_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE) == 0


def _flush(folder: str) -> None:
    """Without this, a power cut could keep the rename and lose the contents."""
    for parent, _, names in os.walk(folder):
        for path in (*(os.path.join(parent, name) for name in names), parent):
            with suppress(OSError):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
