"""The pydantic base classes of specs and designs, and their validation error messages."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_serializer,
    model_validator,
)
from pydantic_core import ErrorDetails

from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_SNR_POINTS


def _check_number(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"must be a number, not {value!r}")
    return value.item() if isinstance(value, np.generic) else value


def listed(value: Any) -> Any:
    """Wrap a single value in a list; leave a sequence as it is."""
    return value if isinstance(value, list | tuple | range | np.ndarray) else [value]


T = TypeVar("T")
Int = Annotated[int, BeforeValidator(_check_number)]
Real = Annotated[float, BeforeValidator(_check_number)]
# MATLAB's jsonencode writes a one-element list as a bare value, and users often do too.
Several = Annotated[tuple[T, ...], BeforeValidator(listed)]


def between(low: float, high: float) -> AfterValidator:
    """A validator for a closed range, whose error states that range."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"must be from {low:,} to {high:,}, not {value}")
        return value

    return AfterValidator(check)


def _check_distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """A validator for a list that is neither empty nor very long, and repeats no entry."""
    if not 1 <= len(values) <= MAX_SNR_POINTS:
        raise ValueError(f"must have 1 to {MAX_SNR_POINTS} entries, not {len(values)}")
    if repeated := [value for value in values if values.count(value) > 1]:
        raise ValueError(f"lists {repeated[0]!r} twice")
    return values


Distinct = Annotated[tuple[T, ...], BeforeValidator(listed), AfterValidator(_check_distinct)]


class Model(BaseModel):
    """An immutable, hashable record that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        known = list(cls.model_fields)
        for key in data:
            if key not in known:
                nearest = difflib.get_close_matches(str(key).lower(), known, n=1, cutoff=0.5)
                guess = f"did you mean {nearest[0]!r}? " if nearest else ""
                raise ValueError(f"unknown key {key!r}; {guess}(known keys: {', '.join(known)})")
        return data

    @classmethod
    def parse(cls, data: Any, source: str | None = None) -> Self:
        """Validate plain data. The `InputError` names `source` and each key at fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError(describe(error, source)) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return self.parse({**dict(self), **changes})


class Stage(Model):
    """The base class of a link's stages, such as a precoder or a DAC model.

    Saved trials are keyed by a stage's fields. The class name is serialized with the fields, so
    that two kinds of stage with equal fields get different keys.
    """

    @model_serializer(mode="wrap")
    def _with_class_name(self, dump: Any) -> dict[str, Any]:
        return {"class": f"{type(self).__module__}.{type(self).__qualname__}", **dump(self)}


class Document(Model):
    """A record that is stored in a file. The type of its `version` lists the readable versions."""

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_later_versions(cls, data: Any, validate: Any) -> Any:
        """Refuse a newer file version first, so that its new keys are not reported as errors."""
        newest = max(get_args(cls.model_fields["version"].annotation))
        version = data.get("version") if isinstance(data, Mapping) else None
        if isinstance(version, int) and version > newest:
            raise ValueError(
                f"version: {version} is newer than this sdchain reads (up to {newest}); "
                "upgrade sdchain"
            )
        return validate(data)


def describe(error: ValidationError, source: str | None = None) -> str:
    """Format the first five validation errors, one on each line."""
    prefix = f"{source}: " if source else ""
    return "\n".join(prefix + _describe_error(details) for details in error.errors()[:5])


def _describe_error(details: ErrorDetails) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in details["loc"])
    key = "".join(parts).lstrip(".")
    value = repr(details["input"])[:60]
    match details["type"]:
        case "value_error":
            reason = str(details["ctx"]["error"])
        case "missing":
            reason = "is required"
        case "model_type":
            reason = f"must be a table of keys, not {value}"
        case "tuple_type" | "too_long" | "too_short":
            length = details.get("ctx", {}).get("max_length")
            reason = f"must be a list{f' of {length} values' if length else ''}, not {value}"
        case _:
            reason = f"{details['msg'].replace('Input should', 'must')}, not {value}"
    return f"{key}: {reason}" if key else reason
