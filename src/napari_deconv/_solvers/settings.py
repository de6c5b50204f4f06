"""A solver's fields, described once for the function, the widgets, the command and recipes."""

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._errors import InputError

Kind = Literal["int", "float", "bool", "range"]


@dataclass(frozen=True)
class Setting:
    """One field of a settings class. A "range" is a pair (low, high); either may be infinite."""

    name: str
    kind: Kind
    default: Any
    label: str
    help: str
    minimum: float = -math.inf
    maximum: float = math.inf
    positive: bool = False  # the minimum, zero, is itself not allowed
    unit: str = ""
    none_means: str = ""  # "auto" or "off"; empty where None is not allowed
    advanced: bool = False
    typical: Any = None  # where a control starts when the user turns "auto" off

    def checked(self, value: Any) -> Any:
        """The value as a plain Python object, or an error that names the field."""
        if value is None and self.none_means:
            return None
        if self.kind == "bool":
            if not isinstance(value, bool | np.bool_):
                raise self._refusal(value, "True or False")
            return bool(value)
        if self.kind == "range":
            return self._checked_range(value)
        whole = self.kind == "int"
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not math.isfinite(value)
            or not self.minimum <= float(value) <= self.maximum
            or (self.positive and value == 0)
            or (whole and float(value) % 1)
        ):
            wanted = "a whole number" if whole else "a finite number"
            if self.minimum > -math.inf:
                wanted += " above 0" if self.positive else f" of at least {self.minimum:g}"
            if self.maximum < math.inf:
                wanted += f" and at most {self.maximum:g}"
            raise self._refusal(value, wanted)
        return int(float(value)) if whole else float(value)

    def _checked_range(self, value: Any) -> tuple[float, float]:
        wanted = "a pair (low, high) with low below high"
        try:
            low, high = value
            low = -math.inf if low is None else float(low)
            high = math.inf if high is None else float(high)
        except (TypeError, ValueError):
            raise self._refusal(value, wanted) from None
        if isinstance(value, str) or not low < high:
            raise self._refusal(value, wanted)
        return low, high

    def _refusal(self, value: Any, wanted: str) -> InputError:
        return InputError(f"{self.name} is {value!r}: give {wanted}.")


def setting(default: Any, kind: Kind, label: str, help: str, **details: Any) -> Any:
    """Declare a dataclass field; `details` are further attributes of `Setting`."""
    if default is None:
        details.setdefault("none_means", "auto")
    spec = Setting("", kind, default, label, help, **details)
    return dataclasses.field(default=default, metadata={"setting": spec})


def settings_of(solver: Any) -> list[Setting]:
    """The fields of a settings class or instance, in order."""
    return [
        dataclasses.replace(field.metadata["setting"], name=field.name)
        for field in dataclasses.fields(solver)
    ]
