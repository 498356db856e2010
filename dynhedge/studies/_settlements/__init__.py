"""The life-settlements study: hedge an insurer's surplus, and judge it on fresh paths."""

from dynhedge.studies._settlements._result import SettlementsResult, cost_shares
from dynhedge.studies._settlements._spec import SettlementsSpec
