"""Why a law is not to be trusted, and what follows from each reason."""

from __future__ import annotations

from enum import Enum, Flag, auto


class _Trait(Flag):
    NONE = 0
    DIAGNOSED = auto()
    KEEPS_DELAY = auto()
    WHOLE_RUN = auto()
    MOTIONLESS = auto()
    UNSPECIFIC = auto()
    OPEN_LOOP = DIAGNOSED | KEEPS_DELAY | WHOLE_RUN


class Flaw(Enum):
    """A reason to refuse a gain. `verdict/causes.py` has the sentence for each."""

    FEW = "too few rows"
    STILL = "the state never moves in some direction", _Trait.MOTIONLESS
    CONSTANT = "the command is constant", _Trait.MOTIONLESS
    UNDECIDED = "an idle start is a late start or a delay", _Trait.WHOLE_RUN
    STRUCTURED = "the residual is not noise", _Trait.UNSPECIFIC
    FOREIGN = "no law has a clear majority of the commands", _Trait.UNSPECIFIC
    SCHEDULED = "the gain drifts with a state", _Trait.UNSPECIFIC
    VARYING = "the gain varies with another signal or with time", _Trait.WHOLE_RUN
    MIXED = "two laws take turns"
    MEMORY = "a law with memory fits, and was not asked for"
    DYNAMIC = "a general linear controller fits"
    ERROR_ONLY = "a derivative may act on a measurement that is not logged", _Trait.WHOLE_RUN
    CLAMPED = "an integral may rest at its clamp"
    INCOMPLETE = "levels and differences give different gains", _Trait.UNSPECIFIC
    CYCLING = "the only motion is a steady oscillation"
    ROUNDED = "the log is rounded to large steps"
    COARSE = "the state moves too far between samples to interpolate", _Trait.KEEPS_DELAY
    WRAPPED = "an angle is not named", _Trait.DIAGNOSED
    RELAY = "the command only switches"
    FORWARDED = "the command is the reference"
    SET_POINT = "the command is a state's set point", _Trait.OPEN_LOOP
    FOLLOWS = "the command leads a state that only follows it", _Trait.OPEN_LOOP
    OVERTAKEN = "the newest commands have left the law"

    def __init__(self, meaning: str, traits: _Trait = _Trait.NONE) -> None:
        self.meaning, self._traits = meaning, traits

    @property
    def is_diagnosed(self) -> bool:
        """Whether it is the cause itself, even if a richer law would fit better."""
        return _Trait.DIAGNOSED in self._traits

    @property
    def keeps_delay(self) -> bool:
        """Whether the fitted delay is evidence for it, rather than a stand-in for its cause."""
        return _Trait.KEEPS_DELAY in self._traits

    @property
    def spans_the_run(self) -> bool:
        """Whether splitting the run would only hide it, in pieces too short to show it."""
        return _Trait.WHOLE_RUN in self._traits

    @property
    def is_motionless(self) -> bool:
        """Whether the rows have no motion for a law to explain."""
        return _Trait.MOTIONLESS in self._traits

    @property
    def is_unspecific(self) -> bool:
        """Whether it describes the misfit, for which a more specific cause may yet show."""
        return _Trait.UNSPECIFIC in self._traits
