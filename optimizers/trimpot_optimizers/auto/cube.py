"""The unit cube that the search works in: the study's, with wide positive ranges on a log scale."""

from dataclasses import replace

import numpy as np

from trimpot_optimizers.space import Array, Choice, Range, Space, Variable

_WIDE = 10.0  # max / min


class Cube(Space):
    def __init__(self, space: Space) -> None:
        super().__init__([_rescaled(variable) for variable in space.variables])
        self._outer = space
        self.is_choice = np.array([isinstance(each, Choice) and each.size > 1 for each in self.variables])
        self.is_range = np.array([isinstance(each, Range) and each.size > 1 for each in self.variables])
        widths = [int(each.size) if isinstance(each, Choice) and each.size > 2 else 1 for each in self.variables]
        self.range_columns = (np.cumsum(widths) - 1)[self.is_range]  # in `features`

    def outer(self, point: Array) -> Array:
        """The same design in the study's cube."""
        return self._outer.encode(self.decode(point))

    def snap(self, x: Array) -> Array:
        """As a `Space` does, on whole columns at once."""
        snapped = np.clip(np.atleast_2d(x), 0.0, 1.0)
        for axis, variable in enumerate(self.variables):
            column = snapped[:, axis]
            if variable.size == 1:
                column[:] = variable.encode(variable.decode(0.5))
            elif isinstance(variable, Choice):
                column[:] = (np.minimum(np.floor(column * variable.size), variable.size - 1) + 0.5) / variable.size
            elif variable.step is not None:
                column[:] = _on_grid(variable, variable.step, column)
        return snapped.reshape(np.shape(x))


def _rescaled(variable: Variable) -> Variable:
    is_wide = isinstance(variable, Range) and 0 < _WIDE * variable.min <= variable.max * (1 + 1e-9)
    return replace(variable, log=True) if isinstance(variable, Range) and is_wide else variable


def _on_grid(variable: Range, step: float, positions: Array) -> Array:
    ends = np.array([variable.min, variable.min + (variable.size - 1) * step])
    low, high = np.log(ends) if variable.log else ends
    first, last = (variable.encode(end) for end in ends.tolist())
    scaled = low + (positions - first) * (high - low) / (last - first)
    values = np.exp(scaled) if variable.log else scaled
    values = variable.min + step * np.clip(np.round((values - variable.min) / step), 0, variable.size - 1)
    snapped: Array = first + ((np.log(values) if variable.log else values) - low) * (last - first) / (high - low)
    return snapped
