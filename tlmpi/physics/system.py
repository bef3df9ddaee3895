"""A model on a ring: all that a run needs to know of it. Each kind of model has a subclass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.starts import Start


@dataclass(frozen=True)
class System(ABC):
    """Its parts are made when they are first asked for, so opening a result needs none of them."""

    model: object  # as the user gave it. Only the subclass looks inside.
    L: int
    ensemble: str = CANONICAL
    warm_up: float | None = None  # the time before the first origin

    divisible: ClassVar[bool] = False  # whether plan/excess.py can vouch for parts of its batches

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics: ...

    @property
    @abstractmethod
    def equilibrium(self) -> Equilibrium | None:
        """None where there is no theory."""

    @property
    @abstractmethod
    def start(self) -> Start: ...

    @property
    @abstractmethod
    def realised(self) -> Any:
        """The model at the mean densities that the ring has, for users."""

    @property
    @abstractmethod
    def particles(self) -> tuple[int, ...]:
        """Each species' fixed particle number, or the whole number nearest to its mean."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The numbers and arrays from which `seams.stored_system` makes this system again."""

    @property
    @abstractmethod
    def words(self) -> str:
        """The model, in a few."""

    @property
    def sampled_equilibrium(self) -> Equilibrium | None:
        """The equilibrium, if the run starts in it. Only then may a plan rely on theory."""
        return self.equilibrium if self.start.stationary else None

    @property
    def why_no_theory(self) -> str:
        return "" if self.equilibrium else "none is known for this model"

    @property
    def random_start(self) -> Start:
        """Each site by itself, at the model's densities."""
        return self.start

    @property
    def settles(self) -> bool:
        """Whether only its warm-up makes it stationary, so that the run must check that."""
        return not self.start.stationary and self.warm_up is not None

    def require_runnable(self) -> None:  # noqa: B027
        """Refuse a run that could not start as it should."""

    @property
    def notes(self) -> list[str]:
        """Where the ring cannot give what the model asks for."""
        return []

    def __reduce__(self) -> tuple[Any, ...]:
        """Ranks are sent none of its parts, which may be large."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))
