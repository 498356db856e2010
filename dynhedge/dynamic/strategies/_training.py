"""What a strategy needs if it must study a problem before it can say how it trades."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dynhedge.dynamic._problem import HedgingProblem

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Training:
    """A problem on which strategies are trained.

    Attributes:
        problem: The hedging problem.
        options: The options of `simulate` under which the strategies will be judged.
            `steps_per_year` is required.
    """

    problem: HedgingProblem
    options: Mapping[str, Any]
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, find: Callable[[], Answer]) -> Answer:
        """Return what `find` returns. Strategies that ask under the same key share one call."""
        if key not in self._shared:
            self._shared[key] = find()
        answer: Answer = self._shared[key]
        return answer
