"""How a record is named in a stored file, whatever its class and fields are called in the code."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Schema:
    """The ``kind`` of a record, and its ``keys``, parted by spaces. Both are part of the format and never change.

    A key is also the name of its field, unless it is written ``key=field``. A key that is added needs a default.
    """

    kind: str
    keys: str

    @property
    def _fields(self) -> dict[str, str]:
        return {key.partition("=")[0]: key.rpartition("=")[2] for key in self.keys.split()}

    def write(self, record: Any) -> dict[str, Any]:
        return {key: getattr(record, field) for key, field in self._fields.items()}

    def read(self, stored: dict[str, Any]) -> dict[str, Any]:
        """The arguments of the record's constructor."""
        fields = self._fields
        return {fields[key]: value for key, value in stored.items()}
