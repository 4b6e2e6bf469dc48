"""Turn dataclasses of numbers, text and arrays into JSON and a block of bytes, and back, without pickle."""

import dataclasses
import json
import math
import struct
import types
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

_Value = TypeVar("_Value")
_HEADER = struct.Struct("<IQ")  # A checksum, and the length of the JSON.


def to_plain(value: Any, block: bytearray) -> Any:
    """Return a value as JSON can hold it. An array goes to the block's end, little-endian and by rows."""
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return {"texts": value.tolist()}
        array, offset = np.asarray(value, value.dtype.newbyteorder("<")), len(block)
        block += array.tobytes()
        return {"dtype": array.dtype.str, "shape": array.shape, "offset": offset}
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [to_plain(each, block) for each in value]
    if isinstance(value, dict):
        return {name: to_plain(each, block) for name, each in value.items()}
    if dataclasses.is_dataclass(value):
        return {each.name: to_plain(getattr(value, each.name), block) for each in dataclasses.fields(value)}
    return value


_Reader = Callable[[Any, bytes | memoryview], Any]


def _array(plain: Any, block: bytes | memoryview) -> Any:
    if "texts" in plain:
        return np.array(plain["texts"], object)
    numbers = np.frombuffer(block, plain["dtype"], math.prod(plain["shape"]), plain["offset"])
    return numbers.reshape(plain["shape"]).copy()


def _record(kind: type) -> _Reader:
    fields = {name: _reader(own) for name, own in get_type_hints(kind).items()}
    return lambda plain, block: kind(
        **{name: read(plain[name], block) for name, read in fields.items() if name in plain}
    )


@cache
def _reader(kind: Any) -> _Reader:
    """Return what reads a type. It is put together once, since a night has values by the million."""
    if kind in (int, bool, str, float):
        return lambda plain, _: float(plain) if kind is float and plain is not None else plain
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        return _record(kind)
    origin, parts = get_origin(kind), get_args(kind)
    if isinstance(kind, types.UnionType) or type(None) in parts:
        own = _reader(parts[0])
        return lambda plain, block: None if plain is None else own(plain, block)
    if origin is dict:
        own = _reader(parts[1])
        return lambda plain, block: {name: own(each, block) for name, each in plain.items()}
    if origin is list or parts[-1] is Ellipsis:
        own = _reader(parts[0])
        return lambda plain, block: origin(own(each, block) for each in plain)
    if origin is tuple:
        readers = [_reader(each) for each in parts]
        return lambda plain, block: tuple(own(each, block) for own, each in zip(readers, plain, strict=True))
    return _array


def from_plain(kind: Any, plain: Any, block: bytes | memoryview) -> Any:
    """Return the value of a type. A dataclass's field that is missing gets its default."""
    return None if plain is None else _reader(kind)(plain, block)


def packed(value: Any) -> bytes:
    """Return a value as one string of bytes."""
    block = bytearray()
    text = json.dumps(to_plain(value, block)).encode()
    return b"".join([_HEADER.pack(zlib.crc32(block, zlib.crc32(text)), len(text)), text, block])


def is_sound(content: bytes) -> bool:
    """Return whether some bytes are still as they were packed."""
    if len(content) <= _HEADER.size:
        return False
    return bool(_HEADER.unpack_from(content)[0] == zlib.crc32(memoryview(content)[_HEADER.size :]))


def unpacked(kind: type[_Value], content: bytes) -> _Value:
    end = _HEADER.size + _HEADER.unpack_from(content)[1]
    value: _Value = from_plain(kind, json.loads(content[_HEADER.size : end]), memoryview(content)[end:])
    return value
