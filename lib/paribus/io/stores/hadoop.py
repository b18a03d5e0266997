"""Hadoop's file systems, through a classic Spark session. PySpark has no public way to them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from paribus.engines.session import has_jvm, on_databricks
from paribus.io.stores.base import Entry, Store
from paribus.io.stores.ranged import RangedFile

_OBJECT_STORES = ("s3:", "s3a:", "s3n:", "gs:", "oss:", "wasb:", "wasbs:")


@contextmanager
def _as_os_error() -> Iterator[None]:
    from py4j.protocol import Py4JJavaError
    from pyspark.errors import PySparkException

    try:
        yield
    except Py4JJavaError as error:
        raise OSError(error.java_exception.getMessage() or error.java_exception.toString()) from None
    except PySparkException as error:
        raise OSError(str(error)) from None


def has_own_file_system(session: Any) -> bool:
    """Whether Spark takes a path without a scheme for another than this machine's. Databricks mounts its own."""
    if not has_jvm(session) or on_databricks():
        return False
    return not session.sparkContext._jsc.hadoopConfiguration().get("fs.defaultFS", "file:").startswith("file:")


class HadoopStore(Store):
    @_as_os_error()
    def __init__(self, session: Any, location: str) -> None:
        self._path = session._jvm.org.apache.hadoop.fs.Path
        self._read_fully = session._jvm.org.apache.commons.io.IOUtils.toByteArray
        self._system = self._path(location).getFileSystem(session._jsparkSession.sessionState().newHadoopConf())

    @_as_os_error()
    def qualified(self, location: str) -> str:
        return str(self._system.makeQualified(self._path(location)).toString())

    @_as_os_error()
    def find(self, path: str) -> Entry | None:
        if not self._system.exists(self._path(path + "/")):
            return None
        status = self._system.getFileStatus(self._path(path + "/"))
        if path.startswith(_OBJECT_STORES) and not self._system.listFiles(self._path(path + "/"), True).hasNext():
            return None  # there a folder is only its files, though some stores list it for a while after the last
        return Entry(path, status.getLen(), status.isDirectory())

    @_as_os_error()
    def children(self, folder: str) -> list[Entry]:
        found = self._system.listStatus(self._path(folder + "/"))
        return [Entry(f"{folder}/{one.getPath().getName()}", one.getLen(), one.isDirectory()) for one in found]

    @_as_os_error()
    def files(self, folder: str) -> list[str]:
        found, top, paths = self._system.listFiles(self._path(folder + "/"), True), self.qualified(folder), []
        while found.hasNext():
            paths.append(folder + found.next().getPath().toString().removeprefix(top))
        return paths

    def open(self, file: Entry) -> Any:
        @_as_os_error()
        def fetch(start: int, size: int) -> bytes:
            stream = self._system.open(self._path(file.path))
            try:
                stream.seek(start)
                return bytes(self._read_fully(stream, size))
            finally:
                stream.close()

        return RangedFile.buffered(fetch, file.size)

    @_as_os_error()
    def write(self, path: str, data: bytes) -> None:
        stream = self._system.create(self._path(path))
        try:
            stream.write(data)
        finally:
            stream.close()

    @_as_os_error()
    def make_folder(self, path: str) -> None:
        if not self._system.mkdirs(self._path(path)):
            raise OSError(f"{path} can't be made")

    def rename(self, old: str, new: str) -> None:
        """An object store moves a folder file by file."""
        if not (old.startswith(_OBJECT_STORES) and (entry := self.find(old)) and entry.is_folder) or self.find(new):
            self._rename(old, new)
            return
        files = self.in_order_of_moving(old)
        for folder in {f"{new}/{file}".rpartition("/")[0] for file in files}:
            self.make_folder(folder)
        for file in files:
            self._rename(f"{old}/{file}", f"{new}/{file}")
        self.delete(old)

    @_as_os_error()
    def _rename(self, old: str, new: str) -> None:
        # Hadoop would move a folder into one that is there already.
        if self.find(new) or not self._system.rename(self._path(old), self._path(new)):
            raise OSError(f"{old} can't be renamed to {new}")
        if self.find(nested := f"{new}/{old.rpartition('/')[2]}"):  # another run made it in between
            self._system.rename(self._path(nested), self._path(old))
            raise OSError(f"{new} is there already")

    def replace(self, old: str, new: str) -> None:
        self.delete(new)
        self.rename(old, new)

    @_as_os_error()
    def delete(self, folder: str) -> None:
        self._system.delete(self._path(folder), True)
