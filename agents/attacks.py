"""What attackers put in place of the arrays that they send to honest nodes."""

from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge

from agents.method import Parameterized
from agents.vectors import Vector


class Attack(Parameterized):
    """Its annotated attributes are its parameters."""

    omniscient: ClassVar[bool] = False
    """Set it to True to be given the honest arrays. It then works only in an exchange or a gather."""

    def forge(self, vector: Vector, honest: Vector, rng: np.random.Generator) -> Vector:
        """What one victim gets in place of the attacker's true `vector`, in the same shape.

        If the attack is `omniscient`, `honest` has the victim's own array and those that it got from honest
        nodes in this round, along its first axis. Otherwise it is empty.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method forge(self, vector, honest, rng)")


class SignFlip(Attack):
    """−scale times the true array."""

    scale: float = 1.0

    def forge(self, vector: Vector, honest: Vector, rng: np.random.Generator) -> Vector:
        return -self.scale * vector


class Gaussian(Attack):
    """Normal noise about 0, drawn for each message."""

    sigma: Annotated[float, Ge(0)] = 1.0

    def forge(self, vector: Vector, honest: Vector, rng: np.random.Generator) -> Vector:
        return self.sigma * rng.standard_normal(vector.shape)


class ALIE(Attack):
    """A little is enough: the honest mean, less z standard deviations. Baruch et al., arXiv 1902.06156."""

    z: float = 1.5

    omniscient = True

    def forge(self, vector: Vector, honest: Vector, rng: np.random.Generator) -> Vector:
        spread = honest.std(axis=0, ddof=1) if len(honest) > 1 else 0
        return np.asarray(honest.mean(axis=0) - self.z * spread)


class IPM(Attack):
    """Inner product manipulation: −epsilon times the honest mean. Xie et al., arXiv 1903.03936."""

    epsilon: float = 0.1

    omniscient = True

    def forge(self, vector: Vector, honest: Vector, rng: np.random.Generator) -> Vector:
        return np.asarray(-self.epsilon * honest.mean(axis=0))


ATTACKS: dict[str, type[Attack]] = {"sign_flip": SignFlip, "gaussian": Gaussian, "alie": ALIE, "ipm": IPM}
