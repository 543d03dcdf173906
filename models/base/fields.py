"""What a key or a column may hold. The case's dataclasses carry one `Rule` for each field."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, Literal, Self

from . import limits

Kind = Literal["number", "whole", "flag", "text", "texts", "file"]


class _Required:
    pass


REQUIRED = _Required()


@dataclass(frozen=True)
class Rule:
    kind: Kind
    about: str = ""
    default: Any = REQUIRED
    least: float = -math.inf
    above: float = -math.inf
    most: float = math.inf
    below: float = math.inf
    choices: tuple[str, ...] = ()
    # A limit that may be infinite, meaning none.
    unlimited: bool = False
    # Of a column whose name does not end in it.
    unit: str = ""

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "whole")

    def admits(self, value: Any) -> Any:
        """Whether a number, or each of an array of them, keeps the rule."""
        fits = (value >= self.least) & (value > self.above)
        fits &= (value <= self.most) & (value < self.below) & (abs(value) <= limits.MAGNITUDE)
        if self.above == 0:
            # Such values divide others.
            fits &= value >= 1 / limits.MAGNITUDE
        if self.kind == "whole":
            fits &= value % 1 == 0
        return fits | (self.unlimited & (value == math.inf))

    def complaint(self, value: float) -> str:
        """Why a number that the rule does not admit is wrong."""
        if limits.MAGNITUDE < abs(value) < math.inf:
            return f"{value:g} is too large: the limit is {limits.MAGNITUDE:g}"
        if self.above == 0 and 0 < value < 1 / limits.MAGNITUDE:
            return f"{value:g} is too small: the limit is {1 / limits.MAGNITUDE:g}"
        bounds = {"at least": self.least, "above": self.above}
        bounds |= {"at most": self.most, "below": self.below}
        terms = [f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound)]
        noun = "a whole number" if self.kind == "whole" else "a finite number"
        wanted = f"{noun}, {' and '.join(terms)}" if terms else noun
        return f"{value:.12g} is not allowed: it must be {wanted}"


def rule(kind: Kind, about: str = "", **terms: Any) -> Any:
    """A dataclass field that is read from the key or column of its name."""
    return dataclasses.field(metadata={"rule": Rule(kind, about, **terms)})


def optional(record: type, key: str) -> Any:
    """A field with the rule of another record's key, which is None where it is left out."""
    own = dataclasses.replace(rules_of(record)[key], default=None)
    return dataclasses.field(metadata={"rule": own})


def rules_of(record: type) -> dict[str, Rule]:
    """The keys or columns of a dataclass. A final underscore only avoids a Python keyword."""
    fields = dataclasses.fields(record)
    return {f.name.rstrip("_"): f.metadata["rule"] for f in fields if "rule" in f.metadata}


class Extensible:
    """A frozen dataclass to which assets add fields: their cost, their keys, their columns.

    A `ClassVar` gives the type of such a field, and its place among the others.
    """

    @classmethod
    def of(cls, **values: Any) -> Self:
        """An instance with a further field for each name that the class lacks."""
        own = {field.name for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
        # Equal records need the same class, in whatever order their values came.
        declared = (name for name in cls.__annotations__ if name in values)
        further = tuple(name for name in dict.fromkeys([*declared, *values]) if name not in own)
        return (_extended(cls, further) if further else cls)(**values)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle cannot find an extended class by its name.
        values = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        base = next(kind for kind in type(self).__mro__ if Extensible in kind.__bases__)
        return functools.partial(base.of, **values), ()  # type: ignore[attr-defined]


@functools.cache
def _extended(base: Any, names: tuple[str, ...]) -> type:
    like = base.__dataclass_params__
    fields = [(name, Any, dataclasses.field(default=None)) for name in names]
    return dataclasses.make_dataclass(
        base.__name__, fields, bases=(base,), frozen=True, eq=like.eq, repr=like.repr
    )
