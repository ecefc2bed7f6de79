"""The kinds of value that a message may hold, each with its check and its conversion."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from relnav.protocols.wire import limits
from relnav.protocols.wire.limits import quoted

_NUMBERS = frozenset((int, float))
_NUMBERS_OR_NIL = _NUMBERS | {type(None)}
_LISTS = frozenset((list, tuple))


class FieldError(ValueError):
    """Says what a value must be."""


def _unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True, slots=True)
class Field:
    decode: Callable[[Any], Any]  # raises FieldError
    encode: Callable[[Any], Any] = _unchanged
    is_addition: bool = False


def integer(low: int, high: int) -> Field:
    def decode(value: Any) -> int:
        if type(value) is not int or not low <= value <= high:
            raise FieldError(f"must be an integer from {low} to {high}")
        return value

    return Field(decode, int)


def number(low: float, high: float) -> Field:
    def decode(value: Any) -> float:
        if type(value) not in _NUMBERS or not low <= value <= high:  # NaN fails every comparison
            raise FieldError(f"must be a number from {low:g} to {high:g}")
        return float(value)

    return Field(decode, float)


def signed(limit: float) -> Field:
    return number(-limit, limit)


def _decode_flag(value: Any) -> bool:
    if type(value) is not bool:
        raise FieldError("must be true or false")
    return value


def _decode_text(value: Any) -> str:
    if type(value) is not str or len(value) > limits.MAX_TEXT_LENGTH or not value.isprintable():
        raise FieldError(f"must be printable text of at most {limits.MAX_TEXT_LENGTH} characters")
    return value


FLAG = Field(_decode_flag, bool)
TEXT = Field(_decode_text)
TIME = integer(-limits.MAX_TIME_NS + 1, limits.MAX_TIME_NS - 1)


def word(allowed: frozenset[str], description: str) -> Field:
    def decode(value: Any) -> str:
        if type(value) is not str or value not in allowed:
            raise FieldError(f"must be {description}")
        return value

    return Field(decode)


def choice(*words: str) -> Field:
    return word(frozenset(words), " or ".join(map(repr, words)))


def distinct_words(allowed: frozenset[str], most: int, description: str) -> Field:
    def decode(value: Any) -> tuple[str, ...]:
        try:
            valid = type(value) in _LISTS and len(value) <= most and len(allowed.intersection(value)) == len(value)
        except TypeError:  # a list or map among them
            valid = False
        if not valid:
            raise FieldError(f"must be a list of at most {most} different {description}")
        return tuple(value)

    return Field(decode)


def optional(field: Field) -> Field:
    return Field(
        lambda value: None if value is None else field.decode(value),
        lambda value: None if value is None else field.encode(value),
    )


def added(field: Field) -> Field:
    """Not known to the first release, which refuses it. So it is written only where it differs from its default."""
    return dataclasses.replace(field, is_addition=True)


def sequence(field: Field, fewest: int, most: int) -> Field:
    def decode(value: Any) -> tuple[Any, ...]:
        if type(value) not in _LISTS or not fewest <= len(value) <= most:
            raise FieldError(f"must be a list of {fewest if fewest == most else f'{fewest} to {most}'} items")
        return tuple(map(field.decode, value))

    return Field(decode, lambda values: list(map(field.encode, values)))


def _flatten(value: Any, dimensions: int) -> tuple[list[Any], list[int]]:
    """The cells and the shape of nested lists. Nesting any deeper is left in the cells, where it fails their check."""
    if type(value) not in _LISTS:
        raise FieldError("must be a list")
    cells, shape = value, [len(value)]
    for _ in range(dimensions - 1):
        if not _LISTS.issuperset(map(type, cells)) or len(lengths := set(map(len, cells))) > 1:
            raise FieldError(f"must be lists of equal length, nested {dimensions} deep")
        shape.append(lengths.pop() if lengths else 0)
        cells = list(chain.from_iterable(cells))
    return cells, shape


def array(dimensions: int, limit: float, gaps: bool = False) -> Field:
    """Nested lists of numbers. With `gaps`, nil on the wire is NaN in the array; NaN itself is never accepted."""
    types = _NUMBERS_OR_NIL if gaps else _NUMBERS
    rule = f"must hold finite numbers within ±{limit:g}" + (", or nil" if gaps else "")

    def decode(value: Any) -> np.ndarray:
        cells, shape = _flatten(value, dimensions)
        present = set(map(type, cells))
        if not present <= types:
            raise FieldError(rule)
        values = np.array(cells, np.float64)
        missing = cells.count(None) if type(None) in present else 0
        if np.count_nonzero(np.abs(values) <= limit) + missing != len(cells):
            raise FieldError(rule)
        return values.reshape(shape)

    def encode(values: np.ndarray) -> Any:
        if gaps and np.count_nonzero(missing := np.isnan(values)):
            values = values.astype(object)
            values[missing] = None
        return values.tolist()

    return Field(decode, encode)


def exact_array(dimensions: int, cell_type: type, limit: int = 1) -> Field:
    """Nested lists of booleans or of integers."""

    def decode(value: Any) -> np.ndarray:
        cells, shape = _flatten(value, dimensions)
        if not {cell_type}.issuperset(map(type, cells)):
            raise FieldError(f"must hold only values of type {cell_type.__name__}")
        if cell_type is int and any(abs(cell) > limit for cell in cells):
            raise FieldError(f"must hold integers within ±{limit}")
        return np.array(cells, cell_type).reshape(shape)

    return Field(decode, lambda values: np.asarray(values, cell_type).tolist())


def packed_numbers(limit: float) -> Field:
    """A table with gaps, as nested lists or, several times faster to check, as one block of doubles with NaN."""
    as_lists = array(2, limit, gaps=True)

    def decode(value: Any) -> np.ndarray:
        if type(value) is not bytes:
            return as_lists.decode(value)
        if len(value) % 8 or np.count_nonzero(np.abs(values := np.frombuffer(value, "<f8")) > limit):
            raise FieldError(f"must be little-endian doubles within ±{limit:g}, or NaN")
        return values

    return Field(decode, lambda values: np.asarray(values, "<f8").tobytes())


def packed_flags() -> Field:
    as_lists = exact_array(2, bool)

    def decode(value: Any) -> np.ndarray:
        if type(value) is not bytes:
            return as_lists.decode(value)
        if value.translate(None, b"\0\1"):
            raise FieldError("must be bytes of 0 or 1")
        return np.frombuffer(value, bool)

    return Field(decode, lambda values: np.asarray(values, bool).tobytes())


def structure(
    record_type: type,
    fields: Mapping[str, Field],
    complete: Callable[[dict[str, Any]], None] | None = None,
    filled: tuple[str, ...] = (),
) -> Field:
    """A map that becomes a dataclass. `complete` checks the fields against each other, and supplies the `filled`."""
    required = {field.name for field in dataclasses.fields(record_type) if field.default is dataclasses.MISSING}
    required -= set(filled)
    decoders = {name: field.decode for name, field in fields.items()}
    encoders = [(name, field.encode) for name, field in fields.items() if not field.is_addition]
    defaults = {field.name: field.default for field in dataclasses.fields(record_type)}
    additions = [(name, field.encode, defaults[name]) for name, field in fields.items() if field.is_addition]

    def encode(record: Any) -> dict[str, Any]:
        values = {name: convert(getattr(record, name)) for name, convert in encoders}
        for name, convert, default in additions:
            value = getattr(record, name)
            if value is not None and (default is None or value != default):
                values[name] = convert(value)
        return values

    def decode(value: Any) -> Any:
        if type(value) is not dict:
            raise FieldError("must be a map")
        values = {}
        for name, item in value.items():
            if name in decoders:
                try:
                    values[name] = decoders[name](item)
                except FieldError as error:
                    raise FieldError(f"{name} {error}") from None
            elif name != "type":
                raise FieldError(f"has no field {quoted(name)}; its fields are {', '.join(fields)}")
        if not values.keys() >= required:
            raise FieldError(f"lacks {', '.join(sorted(required - values.keys()))}")
        if complete:
            complete(values)
        return record_type(**values)

    return Field(decode, encode)
