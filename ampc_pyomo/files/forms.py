"""Objects as JSON data, under keys that do not depend on the names of classes or their fields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Codec(Protocol):
    def write(self, value: Any) -> Any: ...

    def read(self, data: Any) -> Any: ...


class Plain:
    """Numbers, text, arrays, and lists and mappings of those. Lists come back as tuples."""

    def write(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return ByName(self).write(value)
        if isinstance(value, list | tuple):
            return [self.write(member) for member in value]
        if isinstance(value, np.generic):
            return value.item()
        if hasattr(value, "__array__"):
            array = np.asarray(value)
            return {"indices" if array.dtype.kind == "i" else "array": array.ravel().tolist(), "shape": array.shape}
        return value

    def read(self, data: Any) -> Any:
        if isinstance(data, list):
            return tuple(map(self.read, data))
        if not isinstance(data, dict):
            return data
        if "map" in data:
            return ByName(self).read(data)
        values = np.array(data["indices"], dtype=np.intp) if "indices" in data else np.array(data["array"], dtype=float)
        return values.reshape(data["shape"])


PLAIN = Plain()


@dataclass(frozen=True)
class ByName:
    """A mapping from the user's names to values of one kind."""

    codec: Codec

    def write(self, value: Mapping[str, Any]) -> Any:
        return {"map": {name: self.codec.write(member) for name, member in value.items()}}

    def read(self, data: Any) -> dict[str, Any]:
        return {name: self.codec.read(member) for name, member in data["map"].items()}


class Form:
    """An object that ``make`` builds from some of its attributes, or None.

    Each key is fixed by the file format. It names the attribute too, unless it is given ``(attribute, codec)``:
    so renaming a class or a field changes its form, and no file. A key that a file lacks takes ``make``'s default.

    >>> form = Form(complex, "imag", re=("real", PLAIN))
    >>> form.write(1 + 2j), form.read({"re": 3.0})
    ({'imag': 2.0, 're': 1.0}, (3+0j))
    """

    def __init__(self, make: Callable[..., Any], *plain: str, **others: Codec | tuple[str, Codec]) -> None:
        self._make = make
        self._members: dict[str, tuple[str, Codec]] = {key: (key, PLAIN) for key in plain}
        self._members |= {key: given if isinstance(given, tuple) else (key, given) for key, given in others.items()}

    def write(self, value: Any) -> Any:
        if value is None:
            return None
        return {key: codec.write(getattr(value, name)) for key, (name, codec) in self._members.items()}

    def read(self, data: Any) -> Any:
        if data is None:
            return None
        return self._make(**{self._members[key][0]: self._members[key][1].read(data[key]) for key in data})
