"""Global knowledge that a program may ask for. The run's summary names whatever it read."""

from typing import Protocol


class Constants(Protocol):
    """Each is computed when it is first read, and costs no message. Reading one that does not exist fails."""

    @property
    def lambda_2(self) -> float:
        """The second greatest eigenvalue of a symmetric W."""

    @property
    def lambda_min(self) -> float:
        """The least eigenvalue of a symmetric W."""

    @property
    def L(self) -> float:
        """An upper bound on the curvature of every f_i."""

    @property
    def mu(self) -> float:
        """A lower bound on the curvature of every f_i."""
