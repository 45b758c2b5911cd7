"""What all results share: they are immutable pytrees that print as a table."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np

from .._errors import optional
from .._io.table import Table

T = TypeVar("T", bound=type)


def static(**options: Any) -> Any:
    """A field that is no array, and so no leaf of the pytree."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def result(cls: T) -> T:
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))
    return cls


class Result:
    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def _table(self) -> Table:
        raise NotImplementedError

    def _printed(self) -> Table:
        return self._table()

    def to_json(self) -> str:
        """The table with its inputs, units and checks."""
        return self._table().json()

    def to_csv(self) -> str:
        return self._table().csv()

    def to_pandas(self) -> Any:
        """The table as a DataFrame. Its `attrs` hold the inputs and the units."""
        table = self._table()
        frame = optional("pandas", "notebook").DataFrame(table.rows(), columns=[c.key for c in table.columns])
        frame.attrs = table.metadata()
        return frame

    def _repr_html_(self) -> str:
        return self._printed().html(most_rows=40)

    def __repr__(self) -> str:
        return self._printed().text(most_rows=40)

    def __str__(self) -> str:
        return self._printed().text()


@result
class Tabulated(Result):
    """A table that stands for itself, for what the library returns as plain numbers."""

    table: Table = static()

    def _table(self) -> Table:
        return self.table
