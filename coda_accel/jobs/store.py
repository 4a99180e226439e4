"""A job's folder: a Zarr group with its settings, its arrays and two checkpoints.

Checkpoints are numbered arrays in the group ``checkpoints``, each a NumPy archive with its
checksum. One appears by a rename, so it is whole or absent; the one before it stays in case the
disk damages the latest.
"""

import hashlib
import io
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._version import __version__
from ..errors import CodaWarning, StoreError, require

FORMAT_VERSION = 1
# What Zarr raises for a file that is cut short, corrupt or gone.
DAMAGE = (ValueError, RuntimeError, KeyError, TypeError, FileNotFoundError)


class Variable(NamedTuple):
    """An array to create, named so that xarray can open it."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str


def _zarr() -> Any:
    return require("zarr", "cluster", "A store")


class Store:
    """An open store. Use `read` or `claim`."""

    def __init__(self, path: Path, mode: str) -> None:
        self.path = path
        zarr = _zarr()
        try:
            group = zarr.open_group(path, mode=mode)
            header: Any = dict(group.attrs)
            version = header["coda_accel_format"]
        except (*DAMAGE, NotADirectoryError) as error:
            raise StoreError(f"{path} is not a readable sweep store: check the path.") from error
        if version != FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {version} and this release reads {FORMAT_VERSION}: "
                "upgrade coda-accel."
            )
        try:
            self.settings: dict[str, Any] = header["settings"]
            self.arrays: dict[str, Any] = {name: group[name] for name in header["variables"]}
        except DAMAGE as error:
            raise StoreError(f"The metadata of {path} is damaged: start a new store.") from error

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Store":
        """Open a store without changing it."""
        return cls(Path(path), "r")

    @classmethod
    @contextmanager
    def claim(
        cls,
        path: str | os.PathLike[str],
        settings: dict[str, Any],
        variables: Mapping[str, Variable],
        coordinates: Mapping[str, Sequence[float]],
    ) -> Iterator["Store"]:
        """Open a store for this process alone, creating it if the folder is new or empty."""
        _zarr()
        filelock, folder = require("filelock", "cluster", "A store"), Path(path)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # The lock is the first thing a store has, so a half-made one is known by it.
            lock = folder / "checkpoints" / ".lock"
            held = {p for p in (*folder.iterdir(), *lock.parent.glob("*")) if p != lock.parent}
            if (
                held
                and lock not in held
                and not {folder / "zarr.json", lock.parent / "zarr.json"} <= held
            ):
                raise StoreError(f"{folder} holds other files: choose a new or empty folder.")
            lock.parent.mkdir(exist_ok=True)
            # The system drops this lock with its process, so a killed job leaves none behind.
            with filelock.FileLock(lock, timeout=0):
                if not (folder / "zarr.json").exists():
                    _create(folder, settings, variables, coordinates)
                yield cls(folder, "r+")
        except filelock.Timeout as error:
            raise StoreError(
                f"Another job is using {folder}: wait for it, or give this one its own folder."
            ) from error
        except OSError as error:
            if error.errno is None or isinstance(error, ConnectionError):
                raise
            raise StoreError(
                f"Cannot write to {folder} ({error.strerror}): mend that and run the job again; "
                "it resumes from its last checkpoint."
            ) from error

    def _numbers(self) -> list[int]:
        entries = (self.path / "checkpoints").glob("*")
        return sorted(int(entry.name) for entry in entries if entry.name.isdecimal())

    def latest(self) -> dict[str, NDArray[Any]] | None:
        """The newest checkpoint that is whole."""
        for number in reversed(self._numbers()):
            try:
                array = _zarr().open_array(self.path / "checkpoints" / str(number), mode="r")
                content = array[...].tobytes()
                if hashlib.sha256(content).hexdigest() == array.attrs["sha256"]:
                    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                        return dict(archive)
            except DAMAGE:
                pass
            message = f"Checkpoint {number} of {self.path} is damaged; going back to before it."
            warnings.warn(message, CodaWarning, stacklevel=2)
        return None

    def save(self, arrays: dict[str, Any]) -> None:
        """Add a checkpoint, then drop all but it and the one before."""
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        content = np.frombuffer(buffer.getbuffer(), dtype=np.uint8)
        draft, numbers = self.path / "checkpoints" / ".draft", self._numbers()
        shutil.rmtree(draft, ignore_errors=True)
        attributes = {"sha256": hashlib.sha256(content.data).hexdigest()}
        _zarr().create_array(draft, data=content, chunks=content.shape, attributes=attributes)
        for file in draft.rglob("*"):
            if file.is_file():
                with file.open("r+b") as written:
                    os.fsync(written)
        draft.rename(self.path / "checkpoints" / str(max(numbers, default=0) + 1))
        for number in numbers[:-1]:
            shutil.rmtree(self.path / "checkpoints" / str(number), ignore_errors=True)


def _create(
    folder: Path,
    settings: dict[str, Any],
    variables: Mapping[str, Variable],
    coordinates: Mapping[str, Sequence[float]],
) -> None:
    """Build the store aside and move its root metadata in last: only that makes it a store."""
    zarr, draft = _zarr(), folder / "checkpoints" / ".draft"
    header = {
        "coda_accel_format": FORMAT_VERSION,
        "coda_accel_version": __version__,
        "variables": list(variables),
        "settings": settings,
    }
    group = zarr.create_group(draft, attributes=header, overwrite=True)
    group.create_group("checkpoints")
    for name, values in coordinates.items():
        group.create_array(name, data=np.array(values), dimension_names=[name])
    for name, v in variables.items():
        # Stresses hardly compress; a checksum is what they need.
        group.create_array(
            name,
            shape=v.shape,
            chunks=v.chunks,
            dtype=v.dtype,
            fill_value=np.nan,
            dimension_names=v.dimensions,
            compressors=zarr.codecs.Crc32cCodec(),
        )
    for name in ("checkpoints/zarr.json", *coordinates, *variables, "zarr.json"):
        shutil.rmtree(folder / name, ignore_errors=True)
        (draft / name).replace(folder / name)
    shutil.rmtree(draft)
