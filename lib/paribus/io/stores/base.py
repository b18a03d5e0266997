"""What a store must do, and PyArrow's. Paths are absolute local paths or URIs, and every failure is an OSError."""

import os
import re
from abc import ABC, abstractmethod
from typing import Any, NamedTuple
from urllib.parse import unquote

from paribus.engines.session import on_databricks

# A folder's record is copied last and deleted first, so a folder that has it is whole.
RECORD, PREDICTION_RECORD = RECORDS = "result.json", "_prediction.json"
_ORIGIN = re.compile(r"[A-Za-z][\w+.-]+:(//[^/]*|(?=/))")


class Entry(NamedTuple):
    path: str
    size: int
    is_folder: bool

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


def is_uri(location: str) -> bool:
    return _ORIGIN.match(location) is not None


def split_origin(location: str) -> tuple[str, str]:
    """The scheme with its host or bucket, and the rest."""
    end = found.end() if (found := _ORIGIN.match(location)) else 0
    return location[:end], location[end:]


def spark_path(path: str) -> str:
    """Without a scheme, Spark would look in the cluster's default file system."""
    return path if is_uri(path) or _is_volume(path) else f"file:{path}"


def _is_volume(path: str) -> bool:
    """Databricks gives a volume one path, for Spark and for Python. macOS has local disks under the same name."""
    return path.startswith("/Volumes/") and (on_databricks() or not os.path.isdir("/Volumes"))


def literal(path: str) -> str:
    """Spark takes every path for a glob."""
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", spark_path(path))


class Source(ABC):
    """A place that can be read."""

    @abstractmethod
    def find(self, path: str) -> Entry | None: ...

    @abstractmethod
    def children(self, folder: str) -> list[Entry]: ...

    @abstractmethod
    def open(self, file: Entry) -> Any:
        """A binary stream that can seek."""


class Store(Source):
    """A place that can be written too."""

    @abstractmethod
    def write(self, path: str, data: bytes) -> None: ...

    @abstractmethod
    def make_folder(self, path: str) -> None: ...

    @abstractmethod
    def rename(self, old: str, new: str) -> None:
        """Move a file or a folder to a path that is free."""

    @abstractmethod
    def replace(self, old: str, new: str) -> None:
        """Move a file over another."""

    @abstractmethod
    def delete(self, folder: str) -> None: ...

    @abstractmethod
    def files(self, folder: str) -> list[str]:
        """At any depth."""

    def in_order_of_moving(self, folder: str) -> list[str]:
        """Its files' paths within it. The record goes last, and so shows that all has moved."""
        return sorted((path.removeprefix(f"{folder}/") for path in self.files(folder)), key=lambda own: own in RECORDS)


class ArrowStore(Store):
    """This machine's disks, or an origin that PyArrow can reach."""

    def __init__(self, origin: str = "") -> None:
        from pyarrow import fs

        self._origin, self._root = origin, ""
        if origin:
            self._system, root = fs.FileSystem.from_uri(re.sub("^s3[an]:", "s3:", origin) + "/")
            self._root = root.rstrip("/")
        else:
            self._system = fs.LocalFileSystem()

    def _inner(self, path: str) -> str:
        return self._root + path.removeprefix(self._origin) or "/"

    def _entry(self, path: str, info: Any) -> Entry:
        return Entry(path, info.size or 0, info.type.name == "Directory")

    def find(self, path: str) -> Entry | None:
        info = self._system.get_file_info(self._inner(path))
        return None if info.type.name == "NotFound" else self._entry(path, info)

    def children(self, folder: str) -> list[Entry]:
        from pyarrow import fs

        found = self._system.get_file_info(fs.FileSelector(self._inner(folder)))
        return [self._entry(f"{folder}/{info.base_name}", info) for info in found]

    def open(self, file: Entry) -> Any:
        return self._system.open_input_file(self._inner(file.path))

    def write(self, path: str, data: bytes) -> None:
        with self._system.open_output_stream(self._inner(path), compression=None) as stream:
            stream.write(data)

    def make_folder(self, path: str) -> None:
        self._system.create_dir(self._inner(path))

    def rename(self, old: str, new: str) -> None:
        entry = self.find(old)
        if entry and entry.is_folder and self._system.type_name in ("s3", "gcs"):  # their folders are only prefixes
            for file in self.in_order_of_moving(old):
                self._system.copy_file(self._inner(f"{old}/{file}"), self._inner(f"{new}/{file}"))
            self.delete(old)
        else:
            self._system.move(self._inner(old), self._inner(new))

    def files(self, folder: str) -> list[str]:
        children = self.children(folder)
        return [path for child in children for path in (self.files(child.path) if child.is_folder else [child.path])]

    def replace(self, old: str, new: str) -> None:
        self._system.move(self._inner(old), self._inner(new))

    def delete(self, folder: str) -> None:
        for record in filter(self.find, (f"{folder}/{name}" for name in RECORDS)):
            self._system.delete_file(self._inner(record))
        if self.find(folder):
            self._system.delete_dir(self._inner(folder))


def local_path(location: str) -> str | None:
    """The absolute path, if the location is on this machine."""
    origin, path = split_origin(location)
    if origin == "dbfs:" and _is_volume(path) and on_databricks():
        return path.rstrip("/")
    if origin.lower() not in ("", "file:", "file://", "file://localhost"):
        return None
    if origin and not os.path.exists(path):
        path = unquote(path)
    return os.path.abspath(os.path.expanduser(path)).replace(os.sep, "/")
