"""An operator: named variants, and what helps to tune them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, cast

from dask.tokenize import normalize_token

from cuttlefish_dask.tuning.grids.grid import Grid, listed
from cuttlefish_dask.tuning.inputs import label_of, named

from .checks.verify import same
from .identity import held_token
from .naming import stable_name

Variant = Callable[..., Any]
Variants = Iterable[Variant] | Mapping[str, Variant]

#: The same on both sides of an axis, or ``(before, after)``.
Width = int | tuple[int, int]
#: A rule for what lies past the edge, or a constant.
Edge = Literal["none", "reflect", "mirror", "periodic", "nearest"] | complex
#: As for ``map_overlap``: one setting for all axes, or one for each, by number or by name.
Depth = Width | tuple[Width | None, ...] | Mapping[Any, Width | None]
Boundary = Edge | tuple[Edge | None, ...] | Mapping[Any, Edge | None]


class Declined(Exception):
    """Raised by a variant that finds, part-way, that it cannot answer for this block.

    The reference takes over. Unlike after any other error, the variant stays in use.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> def only_small(block):
    ...     raise cf.Declined("too large")
    >>> cf.adaptive_map_blocks([abs, only_small], [-1, 2], variant="only_small").compute()
    array([1, 2])
    """


def _check_ordered(variants: object) -> None:
    name = getattr(variants, "__name__", "function")
    if isinstance(variants, type) and issubclass(variants, Operator):
        raise TypeError(f"{name} is a class; call it to make the operator: {name}()")
    if callable(variants) and not isinstance(variants, Iterable):
        raise TypeError(f"the variants are a list of functions, even of one: [{name}]")
    if isinstance(variants, Grid) and variants.function is None:
        raise TypeError("these variants are settings without a function: grid(function, ...)")
    if isinstance(variants, set | frozenset) and len(variants) > 1:
        raise TypeError(
            "a set has no order, and the first variant is the reference; use a list: [first, other]"
        )


class Operator:
    """Variants that give the same answer, with optional hints for tuning them.

    Pass the hints as functions, or subclass and override the methods of the same names. Each is
    called on the worker with the arguments of the variants. An operator travels inside task
    graphs and is shared between threads, so it must not change once built.

    Parameters
    ----------
    variants
        A list or dict of functions, or a ``grid`` of one. The first is the reference.
    name
        Name of the tuner. By default it is derived from the variants.
    size, context, eligible, sample
        See the methods of these names.
    depth, boundary
        The halo that a block needs, as for ``dask.array.map_overlap``.
    local
        True promises that each value of a result depends only on the inputs within ``depth`` of
        it. The variants may then be given any box of the array, not only its blocks.

    Examples
    --------
    >>> Operator([sorted, list], size=len).size([3, 1, 2])
    3
    """

    #: True if no variant ever waits, as for a file or a device, so that CPU time can judge them.
    only_computes = False
    #: True if rounds differ so much that the best variant does too, in a way that ``guess``
    #: foresees. Each round then goes by its own guesses, times the variants' cost factors.
    against_guesses = False
    #: True if the variants are known never to write into their arguments, give a result of another
    #: form, or crash, and to declare all their ``startup``. The loop then spares itself its checks.
    vetted = False
    local = False

    def __init__(
        self,
        variants: Variants,
        *,
        name: str | None = None,
        size: Callable[..., float] | None = None,
        context: Callable[..., Sequence[float]] | None = None,
        eligible: Callable[..., Collection[str]] | None = None,
        sample: Callable[..., tuple[Any, ...] | None] | None = None,
        depth: Depth | list[Depth] | None = None,
        boundary: Boundary | list[Boundary] | None = None,
        local: bool = False,
    ) -> None:
        _check_ordered(variants)
        is_grid = isinstance(variants, Grid)
        self.variants = cast("dict[str, Variant]", variants) if is_grid else named(variants)
        for label, variant in zip(self.variants, functions_of(self), strict=False):
            if not callable(variant):
                raise TypeError(f"variant {label!r} is not a function: {variant!r}")
        hints = {"size": size, "context": context, "eligible": eligible, "sample": sample}
        for label, hint in hints.items():
            if hint is not None and not callable(hint):
                raise TypeError(f"{label} must be a function of the block, not {hint!r}")
        self.name = name
        self._size, self._context, self._eligible, self._sample = size, context, eligible, sample
        self._halo = depth, boundary
        if local:  # Only then, since the names of saved tuners follow from the attributes.
            self.local = True

    def size(self, /, *args: Any, **kwargs: Any) -> float | None:
        """The amount of work in a round, in any unit that cost is roughly proportional to.

        None leaves it to the wrapper, which counts the first argument's elements or rows.
        """
        return self._size(*args, **kwargs) if self._size else None

    def context(self, /, *args: Any, **kwargs: Any) -> Sequence[float] | None:
        """Numbers that predict which variant is fastest for a round."""
        return self._context(*args, **kwargs) if self._context else None

    def eligible(self, /, *args: Any, **kwargs: Any) -> Collection[str]:
        """Names of the variants that give the reference's answer for a round."""
        return self._eligible(*args, **kwargs) if self._eligible else self.variants.keys()

    def excluded(self, /, *args: Any, **kwargs: Any) -> Mapping[str, str]:
        """The variants that are not eligible, each with a reason for the report.

        Override this rather than ``eligible`` to give reasons. If all are excluded, the
        reference runs.
        """
        eligible = set(self.eligible(*args, **kwargs))
        if unknown := eligible - self.variants.keys():
            raise ValueError(
                f"eligible() named {unknown}; the variants are {listed(self.variants)}"
            )
        return {name: "not eligible" for name in self.variants if name not in eligible}

    def sample(self, fraction: float, /, *args: Any, **kwargs: Any) -> tuple[Any, ...] | None:
        """Positional arguments for a probe that does about ``fraction`` of the round's work.

        The sample may be larger than asked, since ``size`` measures it. None means no probes.
        """
        return self._sample(fraction, *args, **kwargs) if self._sample else None

    @property
    def has_samples(self) -> bool:
        """Whether ``sample`` is worth calling."""
        return self._sample is not None or type(self).sample is not Operator.sample

    def guess(self, /, *args: Any, **kwargs: Any) -> Mapping[str, float]:
        """Rough seconds that variants would take for a round, before anything is measured.

        Guesses decide what runs first and what is worth a probe. Measurements overrule them, and
        teach by what factor each variant's guesses are off on this machine.
        """
        return {}

    def cost_family(self) -> str | None:
        """Operators that give the same name share their cost factors. None keeps no factors.

        By default these are the operators with the same ``guess`` and names of variants.
        """
        guess = type(self).guess
        if guess is Operator.guess:
            return None
        return stable_name("factors", guess, sorted(self.variants), self.against_guesses)

    def startup(self, variant: str, /, *args: Any, **kwargs: Any) -> float:
        """Rough seconds of importing or compiling that this process still owes for a variant.

        The variant is held back until the job is long enough to repay them.
        """
        return 0.0

    def agrees(self, expected: Any, actual: Any, /, *args: Any, **kwargs: Any) -> bool:
        """Whether a variant's result is the reference's answer for a round, under ``verify``.

        By default shapes, dtypes and labels must be equal, and floats must agree to half the
        digits of their dtype. A function that is passed as ``verify`` takes its place.
        """
        return same(expected, actual)

    def halo(
        self, /, *args: Any, **kwargs: Any
    ) -> tuple[Depth | list[Depth] | None, Boundary | list[Boundary] | None]:
        """``(depth, boundary)`` for the whole arrays. Called when the graph is built."""
        return self._halo

    def __dask_tokenize__(self) -> object:
        return normalize_token((type(self), vars(self))), held_token(vars(self))

    def __repr__(self) -> str:
        names = self.variants if isinstance(self.variants, Grid) else ", ".join(self.variants)
        return f"{type(self).__name__}({names})"


def functions_of(operator: Operator) -> list[Variant]:
    """The variants; or the one function of which a grid makes them all."""
    variants = operator.variants
    if isinstance(variants, Grid) and variants.function is not None:
        return [variants.function]
    return list(variants.values())


def title_of(operator: Operator) -> str:
    """What people call an operator that has no name."""
    variants = operator.variants
    is_grid = isinstance(variants, Grid)
    return (label_of(functions_of(operator)[0]) if is_grid else next(iter(variants))).strip("<>")


def gives(operator: Operator, hint: Literal["size", "context", "eligible", "halo"]) -> bool:
    """Whether a hint was passed, or its method overridden."""
    for method in ("eligible", "excluded") if hint == "eligible" else (hint,):
        if getattr(getattr(operator, method), "__func__", None) is not getattr(Operator, method):
            return True
    given = getattr(operator, f"_{hint}")
    return any(part is not None for part in given) if hint == "halo" else given is not None
