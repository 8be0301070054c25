"""Splitting each grid row's repetitions into passes of equal shots."""

import numpy as np
from numpy.typing import NDArray


def one_digit(shots: int, *, round_up: bool = False) -> int:
    """The nearest number below (or above) with one significant digit."""
    unit = 10 ** (len(str(shots)) - 1)
    return int((-(-shots // unit) if round_up else shots // unit) * unit)


class Passes:
    """A list of (shots, rows) that adds up to exactly the repetitions asked of each row.

    Shots always have one significant digit, because hardware counters can be preset to nothing finer. Rows that need
    fewer repetitions sit out some of the main passes; what is left over gets short passes, one for each decimal digit.
    """

    def __init__(self, repetitions: NDArray[np.int64], passes: int, max_shots: int) -> None:
        most = int(repetitions.max())
        self.main_shots = min(one_digit(-(-most // passes), round_up=True), one_digit(min(most, max_shots)))
        self._visits, left_over = np.divmod(repetitions, self.main_shots)
        self._main_passes = int(self._visits.max())
        self._short: list[tuple[int, NDArray[np.intp]]] = []
        for power in reversed(range(len(str(self.main_shots)))):
            digits = left_over // 10**power % 10
            self._short += [(int(d) * 10**power, np.flatnonzero(digits == d)) for d in np.unique(digits)[::-1] if d]

    def __len__(self) -> int:
        return self._main_passes + len(self._short)

    def __getitem__(self, index: int) -> tuple[int, NDArray[np.intp]]:
        if not 0 <= index < len(self):
            raise IndexError(index)
        # The short passes follow the first main one, so that every row is measured early.
        if 1 <= index <= len(self._short):
            return self._short[index - 1]
        main = max(0, index - len(self._short))
        due_before, due_after = (-(-self._visits * done // self._main_passes) for done in (main, main + 1))
        return self.main_shots, np.flatnonzero(due_after > due_before)
