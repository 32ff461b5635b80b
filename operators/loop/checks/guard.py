"""One round's checks on a variant that is not the reference."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cuttlefish_dask.tuning.session import Session

from .copies import changed, copied, with_copies
from .forms import Declared, Form, Habits, contrast, form_of
from .indexes import relation
from .verify import VerificationError, difference

#: A variant's first so many rounds of a job, on each worker, work on a copy of the block.
ON_TRIAL = 2

#: Counted like a variant's verified rounds, so that what one worker found spares the others.
_KEEPS_INDEX, _AUDITED, _COMPLAINED = "<keeps the index>", "<audited>", "<complained>"

Arguments = tuple[Any, ...]
Inputs = tuple[Arguments, dict[str, Any]]
#: Checks the call itself, given the arguments, the reference and a comparison. It gives what is
#: wrong, ``""`` if nothing is, or None if this round cannot tell.
Audit = Callable[[Arguments, Callable[[Arguments], Any], Callable[[Any, Any], bool]], str | None]


@dataclass(frozen=True)
class Checks:
    """What a call knows for checking its variants.

    Attributes
    ----------
    same
        The user's comparison, which overrides the operator's.
    blocks
        Which arguments are the data. A variant may write into others on purpose.
    declared
        Gives what the graph says of the result, from the arguments.
    code
        Changes when a variant is edited, or is given other options.
    finish
        Is applied to every result.
    """

    verified_rounds: int = 0
    same: Callable[[Any, Any], bool] | None = None
    blocks: tuple[int, ...] = ()
    declared: Callable[[Arguments], Declared] | None = None
    code: str = ""
    finish: Callable[[Any], Any] | None = None


@dataclass
class _Writers:
    rounds: Counter[str] = field(default_factory=Counter)
    known: set[str] = field(default_factory=set)


class Guard:
    """Hands a variant its arguments, and looks at its result.

    Parameters
    ----------
    vetted
        Whether the variants are known to leave their arguments alone.
    """

    def __init__(self, checks: Checks, session: Session, inputs: Inputs, vetted: bool) -> None:
        self._checks, self._session, self._inputs, self._vetted = checks, session, inputs, vetted
        # Worked out first, since the reference may change its block.
        self._declared = checks.declared(inputs[0]) if checks.declared and not vetted else None
        self._habits = session.memory(checks.code, Habits)
        self._writers = session.memory(session.job, _Writers)

    def unverified(self, name: str) -> bool:
        return self._session.verified(name) < self._checks.verified_rounds

    def inputs_for(self, name: str, verifying: bool) -> Inputs:
        """Copies while the variant is on trial, and for good once it has written into one."""
        if self._vetted:
            return self._inputs
        if verifying:
            return copied(self._inputs[0]), copied(self._inputs[1])
        if name in self._writers.known or self._writers.rounds[name] < ON_TRIAL:
            return self.for_probe(self._inputs[0]), self._inputs[1]
        return self._inputs

    def for_probe(self, sample: Arguments) -> Arguments:
        return sample if self._vetted else with_copies(sample, self._checks.blocks)

    def wrote(self, name: str, given: Inputs) -> bool:
        """Whether the variant changed the copies that it was given."""
        if given is self._inputs:
            return False
        self._writers.rounds[name] += 1
        if wrote := changed(self._inputs, given):
            self._writers.known.add(name)
        return wrote

    def saw_reference(self, result: object) -> None:
        if self._declared:
            self._habits.learn(self._declared, form_of(result))
            self._share_index_habit()

    def _share_index_habit(self) -> None:
        if self._habits.index.keeps and not self._session.verified(_KEEPS_INDEX):
            self._session.count_verified(_KEEPS_INDEX)

    def saw_probes(self, reference: str, sample: Arguments, forms: dict[str, Form]) -> None:
        """Learn from the results so far on one sample, and take out those that are dealt with."""
        if self._declared and self._checks.declared and reference in forms:
            declared = self._checks.declared(sample)
            # Lengths that the graph states are those of whole blocks.
            self._habits.learn(declared, forms[reference], lengths_apply=not declared.sure)
            self._share_index_habit()
            for name in forms.keys() - {reference}:
                if not contrast(forms[reference], form := forms.pop(name)):
                    self._habits.agree(name, declared, form)

    def vouches(self, name: str, result: object, trusted: bool) -> bool:
        """Whether the result's form is right, as far as is known without the reference."""
        if not self._declared:
            return True
        proven, form = trusted or name in self._habits.agreed, form_of(result)
        if form.labels is not None:
            found = relation(self._declared.labels, form.labels)
            if not self._habits.index.vouch(
                name, found, bool(self._session.verified(_KEEPS_INDEX))
            ):
                return False
        if vouched := self._habits.vouch(self._declared, form, proven):
            self._habits.agreed.add(name)
        return vouched

    def contrast(self, name: str, expected: object, result: object) -> str | None:
        """How a result's form differs from the reference's, if it does."""
        if not self._declared:
            return None
        self.saw_reference(expected)
        if how := contrast(form_of(expected), form := form_of(result)):
            self._habits.agreed.discard(name)
        else:
            self._habits.agree(name, self._declared, form)
        return how

    def audit(
        self, audit: Audit, reference: Callable[[Inputs], object], agrees: Callable[..., bool]
    ) -> str | None:
        """What an audit finds wrong, once for a call. It has as many rounds as a variant."""
        wanted, (args, kwargs) = self._checks.verified_rounds, self._inputs
        if self._session.verified(_AUDITED) >= wanted:
            return None
        try:
            found = audit(
                args,
                lambda some: reference((some, kwargs)),
                self._checks.same or (lambda a, b: agrees(a, b, *args, **kwargs)),
            )
        except Exception:
            found = ""  # The reference need not accept anything but a whole block.
        if found is None:
            return None
        self._session.count_verified(_AUDITED)
        if not found:
            return None
        told = self._session.verified(_COMPLAINED)
        self._session.count_verified(_COMPLAINED)
        return None if told else found

    def verify(
        self,
        label: str,
        result: object,
        wrote: bool,
        reference: Callable[[], object],
        compared: Callable[[Any], object] | None,
        agrees: Callable[..., bool],
    ) -> object:
        """Raise unless the variant did as the reference does, and give the reference's result."""
        before = copied(self._inputs) if wrote else None
        expected = reference()
        pair = (compared(expected), compared(result)) if compared else (expected, result)
        same, (args, kwargs) = self._checks.same, before or self._inputs
        if not (same(*pair) if same else agrees(*pair, *args, **kwargs)):
            raise VerificationError(f"{label}: {difference(*pair)}")
        if wrote and not changed(before, self._inputs):
            raise VerificationError(f"{label}: it changes its input, and the reference does not")
        return expected
