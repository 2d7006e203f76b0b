"""The competitions' own shifts and rotations, from a folder that the user names."""

from __future__ import annotations

import io
import os
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pmto.problems._spaces import Array

Folder = str | os.PathLike[str]
Data = tuple[Array, Array]
MOST_BYTES = 2**24
CEC17_ARCHIVE = "cec17_mtso.npz"


def label(data: Iterable[Data]) -> str:
    """The checksum keeps a study from being resumed on other numbers."""
    total = zlib.crc32(b"".join(array.tobytes() for pair in data for array in pair))
    return f"data from files, checksum {total:08x}"


def _inside(folder: Path, name: str) -> Path | None:
    """Find a name in any case."""
    if (folder / name).exists():
        return folder / name
    entries = folder.iterdir() if folder.is_dir() else ()
    return next((entry for entry in entries if entry.name.lower() == name.lower()), None)


def _find(folder: Folder, *names: str) -> Path:
    top = Path(folder).expanduser()
    for place in filter(None, (top, _inside(top, "Tasks"))):
        for found in filter(None, (_inside(place, name) for name in names)):
            return found
    raise FileNotFoundError(f"there is no {' or '.join(names)} in {folder}")


def _content(path: Path) -> bytes:
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"{path} is larger than 16 MiB, so it is not the competition's file")
    return path.read_bytes()


def _checked(array: Any, shape: tuple[int, ...], where: object) -> Array:
    numbers = np.squeeze(array)
    if numbers.dtype.kind not in "fiu" or numbers.shape != shape:
        raise ValueError(f"{where} must hold numbers of shape {shape}, but has {numbers.shape}")
    if not np.isfinite(numbers).all():
        raise ValueError(f"{where} holds a number that is not finite")
    return np.array(numbers, dtype=np.float64, order="C")


def _text_table(path: Path, shape: tuple[int, ...]) -> Array:
    content = _content(path)
    wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    try:
        with warnings.catch_warnings(action="ignore"):  # An empty file fails the check of shape.
            table = np.loadtxt(content.decode("utf-16" if wide else "utf-8-sig").splitlines())
    except ValueError as error:
        raise ValueError(f"{path} is not a table of numbers: {error}") from None
    return _checked(table, shape, path)


def wcci20(folder: Folder, number: int, n_tasks: int, size: int) -> list[Data]:
    place = _find(folder, f"benchmark_{number}")
    return [
        (
            _text_table(_find(place, f"bias_{task}"), (size,)),
            _text_table(_find(place, f"matrix_{task}"), (size, size)),
        )
        for task in range(1, n_tasks + 1)
    ]


def cec17(folder: Folder, name: str, sizes: list[int]) -> list[Data]:
    """``name`` is like ``CI_HS``. In a ``.mat`` file, an absent variable means no change."""
    from scipy.io import loadmat

    path = Path(folder).expanduser()
    path = path if path.is_file() else _find(folder, f"{name[:-1]}.mat", CEC17_ARCHIVE)
    is_archive, content = path.suffix.lower() == ".npz", io.BytesIO(_content(path))
    if not is_archive and path.stem.upper() != name[:-1]:
        raise ValueError(f"this problem's data is {name[:-1]}.mat or {CEC17_ARCHIVE}, not {path}")
    try:
        held = dict(np.load(content, allow_pickle=False) if is_archive else loadmat(content))
    except Exception as error:  # Both readers raise many kinds.
        raise ValueError(f"{path} cannot be read: {error}") from None
    data = []
    for task, size in enumerate(sizes, start=1):
        keys = [f"{name}_T{task}_shift", f"{name}_T{task}_rotation"]
        if not is_archive:
            keys = [f"GO_Task{task}", f"Rotation_Task{task}"]
        if (task == 1 or is_archive) and keys[1] not in held or is_archive and keys[0] not in held:
            raise ValueError(f"{path} lacks {' or '.join(keys)}")
        shift = _checked(held.get(keys[0], np.zeros(size)), (size,), f"{keys[0]} in {path}")
        rotation = _checked(held.get(keys[1], np.eye(size)), (size, size), f"{keys[1]} in {path}")
        data.append((shift, rotation))
    return data
