"""A model on L sites: all that a run needs to know of it. Each kind of model has a subclass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

from tlmpi.errors import TlmpiError
from tlmpi.physics.dynamics import Dynamics
from tlmpi.physics.ensembles import CANONICAL
from tlmpi.physics.equilibrium import Equilibrium
from tlmpi.physics.initial import RANDOM, Initial
from tlmpi.physics.placing import Alphabet, placed
from tlmpi.physics.starts import Start

if TYPE_CHECKING:
    from tlmpi.physics.measured.record import Measurement


@dataclass(frozen=True)
class System(ABC):
    """Its parts are made when they are first asked for, so opening a result needs none of them."""

    model: Alphabet  # as the user gave it. Only the subclass looks further inside.
    L: int
    ensemble: str = CANONICAL
    warm_up: float | None = None  # the time before the first origin
    initial: Initial | None = None  # the key `start`
    bond: int | None = None  # across which hops are counted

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
    def usual_start(self) -> Start:
        """Without the key `start`."""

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

    @cached_property
    def start(self) -> Start:
        if self.initial is None:
            return self.usual_start
        if self.initial == RANDOM:
            return self.random_start
        return placed(self.initial, self.model, self.L, self.ensemble == CANONICAL)

    @property
    def measurement(self) -> "Measurement | None":
        """What its equilibrium rests on, if no formula gives that."""
        return None

    @property
    def usual_warm_up(self) -> float | None:
        """Without the key `warm_up`."""
        return None

    @property
    def is_placed(self) -> bool:
        """Whether its start ignores the model's densities."""
        return self.initial != RANDOM and (self.initial is not None or self.is_open)

    @property
    def is_open(self) -> bool:
        """Whether it is a chain between two walls, and no ring."""
        return False

    @property
    def is_uniform(self) -> bool:
        """Whether it is a ring whose sites are all alike."""
        return True

    @property
    def has_structure_function(self) -> bool:
        return self.is_uniform and (self.start.stationary or self.settles)

    @property
    def sampled_equilibrium(self) -> Equilibrium | None:
        """The equilibrium, if the run starts in it. Only then may a plan rely on theory."""
        return self.equilibrium if self.start.stationary else None

    @property
    def why_no_theory(self) -> str:
        return "" if self.equilibrium else "none is known for this model"

    @property
    def why_no_modes(self) -> str:
        """Why there is no `sampled_equilibrium`."""
        if self.initial is not None and self.is_uniform and not self.start.stationary:
            return "the run does not start in the stationary state"
        return self.why_no_theory

    @property
    def random_start(self) -> Start:
        """Each site by itself, at the model's densities."""
        return self.usual_start

    @property
    def settles(self) -> bool:
        """Whether only its warm-up makes it stationary, so that the run must check that."""
        return not self.start.stationary and self.warm_up is not None

    def require_runnable(self) -> None:
        """Refuse a run that could not start as it should."""
        if self.bond is not None and self.bond > (last := self.L - (not self.is_open)):
            raise TlmpiError(
                f"bond = {self.bond} is not on L = {self.L} sites; bond x lies left of site x, so "
                f"give 0 to {last}"
            )

    @property
    def notes(self) -> list[str]:
        """Where the ring cannot give what the model asks for."""
        return []

    def __reduce__(self) -> tuple[Any, ...]:
        """Ranks are sent none of its parts, which may be large."""
        return type(self), tuple(getattr(self, field.name) for field in fields(self))
