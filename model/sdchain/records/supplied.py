"""Objects that a Python caller puts into a spec: an array of channels, or a precoder."""

import hashlib
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainSerializer, PlainValidator

from sdchain.system.errors import InputError

PrecoderFunction = Callable[[NDArray[np.complex128]], ArrayLike]


@dataclass(frozen=True)
class Supplied:
    """A `value` passed from Python. Files and checkpoint keys store only its `label`."""

    label: str
    value: Any = field(default=None, compare=False, repr=False)

    @classmethod
    def array(cls, channels: ArrayLike) -> Self:
        """Wrap a copy of the channels, labelled with a hash of their contents."""
        try:
            values = np.asarray(channels)
        except ValueError:
            raise InputError("channels: must be one array, with rows of equal length") from None
        if not np.iscomplexobj(values):
            raise InputError(f"channels: must be an array of complex numbers, not {values.dtype}")
        values = np.array(values, np.complex128, order="C")
        digest = hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest()
        return cls(f"array {digest}", values)

    @classmethod
    def function(cls, precoder: PrecoderFunction) -> Self:
        """Wrap a precoder function, with a new unique label on every call.

        A function's result can depend on anything, so saved trials must never be reused for it.
        """
        if not callable(precoder):
            raise InputError(f"precoder: must be a function, not {type(precoder).__name__}")
        return cls(f"function {getattr(precoder, '__name__', 'precoder')} {uuid.uuid4()}", precoder)

    def require(self, argument: str) -> Any:
        """The value, or an `InputError` if this was read back from a file."""
        if self.value is None:
            raise InputError(
                f"link.{argument}: was given from Python, and a file cannot hold it; pass "
                f"{argument}= again"
            )
        return self.value


def _from_label(data: Any) -> Supplied:
    if isinstance(data, Supplied):
        return data
    if isinstance(data, str) and data.startswith(("array ", "function ")):
        return Supplied(data)
    raise ValueError("can only be given from Python")


FromPython = Annotated[
    Supplied,
    PlainValidator(_from_label),
    PlainSerializer(lambda supplied: supplied.label, return_type=str),
]
