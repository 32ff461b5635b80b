"""The rules by which a tuner chooses, which know nothing of Dask, and their names."""

from __future__ import annotations

from cuttlefish_dask.policies.auto.policy import Auto
from cuttlefish_dask.policies.base import Policy
from cuttlefish_dask.policies.epsilon_greedy import EpsilonGreedy
from cuttlefish_dask.policies.thompson import Thompson
from cuttlefish_dask.policies.ucb import UpperConfidenceBound

__all__ = ["POLICIES", "Auto", "Policy", "resolve"]

POLICIES: dict[str, type[Policy]] = {
    "auto": Auto,
    "thompson": Thompson,
    "epsilon-greedy": EpsilonGreedy,
    "ucb": UpperConfidenceBound,
}


def resolve(policy: str | type[Policy], dynamic: bool) -> tuple[str, type[Policy]]:
    """A policy's class, and the label under which its state is kept."""
    if isinstance(policy, type) and issubclass(policy, Policy):
        label, kind = policy.__name__, policy
    elif isinstance(policy, str) and policy in POLICIES:
        # Epochs take the place of auto's own way of forgetting, and were designed for this policy.
        label = "thompson" if dynamic and policy == "auto" else policy
        kind = POLICIES[label]
    else:
        raise ValueError(
            f"policy must be one of {list(POLICIES)} or a Policy class, not {policy!r}"
        )
    return (f"{label} in epochs" if dynamic else label), kind
