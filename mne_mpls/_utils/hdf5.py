"""Nested plain data in one HDF5 file, with checksums and without pickle.

The dataset ``contents`` is JSON text. Anything but a list, a string, a number or null is an object
``{"type": name, "parts": {...}}`` in it. Large arrays are datasets of the group ``arrays``.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import fields
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy import sparse

_INLINE = 64  # the most numbers of an array that stand in the text


class Codec(NamedTuple):
    """How to take a kind of object apart into named parts, and to build it from them."""

    kind: Any
    parts: Callable[[Any], dict[str, Any]]
    build: Callable[..., Any]

    @classmethod
    def of_dataclass(cls, kind: Any) -> "Codec":
        """Store a dataclass by its fields."""
        return cls(kind, lambda value: {f.name: getattr(value, f.name) for f in fields(kind)}, kind)


def _sparse_parts(matrix: Any) -> dict[str, Any]:
    rows = sparse.csr_array(matrix)
    return {"arrays": (rows.data, rows.indices, rows.indptr), "shape": rows.shape}


_BASIC = {
    "dict": Codec(dict, lambda x: {"items": list(map(list, x.items()))}, lambda items: dict(items)),
    "tuple": Codec(tuple, lambda x: {"items": list(x)}, lambda items: tuple(items)),
    "bytes": Codec(bytes, lambda x: {"text": x.hex()}, lambda text: bytes.fromhex(text)),
    "path": Codec(Path, lambda x: {"text": str(x.absolute())}, lambda text: Path(text)),
    "time": Codec(
        datetime, lambda x: {"iso": x.isoformat()}, lambda iso: datetime.fromisoformat(iso)
    ),
    "date": Codec(date, lambda x: {"iso": x.isoformat()}, lambda iso: date.fromisoformat(iso)),
    "sparse": Codec(
        sparse.sparray | sparse.spmatrix,
        _sparse_parts,
        lambda arrays, shape: sparse.csr_array(arrays, shape),
    ),
    "array": Codec(
        np.ndarray,
        lambda x: {"values": x.ravel().tolist(), "dtype": x.dtype.str, "shape": list(x.shape)},
        lambda values, dtype, shape: np.array(values, dtype).reshape(shape),
    ),
}


def write_contents(file: h5py.File, value: Any, codecs: Mapping[str, Codec]) -> None:
    """Write a value that consists of plain data, and of the kinds in ``codecs``."""
    arrays, known = file.create_group("arrays"), {**codecs, **_BASIC}

    def store(group: h5py.Group, name: str, array: np.ndarray) -> None:
        options = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        group.create_dataset(name, data=array, fletcher32=True, **options)

    def encode(item: Any) -> Any:
        item = item.item() if isinstance(item, np.generic) else item
        if item is None or isinstance(item, str | int | float):
            return item
        if isinstance(item, np.ndarray) and item.size > _INLINE and item.dtype.kind in "biuf":
            store(arrays, name := str(len(arrays)), item)
            return {"type": "dataset", "parts": {"name": name}}
        for name, codec in known.items():
            if isinstance(item, codec.kind):
                return {"type": name, "parts": {k: encode(x) for k, x in codec.parts(item).items()}}
        if isinstance(item, list):
            return list(map(encode, item))
        raise TypeError(f"A {type(item).__name__} cannot be saved.")

    store(file, "contents", np.frombuffer(json.dumps(encode(value)).encode(), np.uint8))


def read_contents(file: h5py.File, codecs: Mapping[str, Codec]) -> Any:
    """Read what ``write_contents`` wrote. No other kind of object can be built."""
    builders = {name: codec.build for name, codec in {**codecs, **_BASIC}.items()}
    builders["dataset"] = lambda name: file["arrays"][name][()]

    def decode(item: Any) -> Any:
        if isinstance(item, dict):
            return builders[item["type"]](**{k: decode(x) for k, x in item["parts"].items()})
        return list(map(decode, item)) if isinstance(item, list) else item

    return decode(json.loads(file["contents"][()].tobytes()))
