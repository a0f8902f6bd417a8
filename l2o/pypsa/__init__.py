"""Solve a PyPSA network, and fill in its results as `network.optimize()` would."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from l2o.errors import InputError

if TYPE_CHECKING:
    import pypsa

    from l2o.problem import Result

__all__ = ["optimize"]


def optimize(
    network: pypsa.Network,
    snapshots: Sequence[Any] | None = None,
    *,
    branch_outages: Sequence[Any] | bool = False,
    marginal_prices: bool = True,
    **options: Any,
) -> Result:
    """Commit and dispatch a network. It is changed only if a schedule is found.

    Args:
        snapshots: those to solve. Earlier results set the state before them, as in PyPSA.
        branch_outages: lines, or (component, name) pairs, whose loss the flows must withstand.
            True stands for every line and transformer whose loss does not split the network.
        marginal_prices: whether to price each bus, with the commitment fixed.
        options: those of `l2o.solve`, such as gap, time_limit, threads and model.

    Raises:
        InputError: for whatever would change PyPSA's answer and is not modelled.
    """
    require_pypsa()
    from l2o.pypsa.reading import to_instance
    from l2o.pypsa.results import fill
    from l2o.solver import solve

    instance, mapping = to_instance(network, snapshots, branch_outages)
    result = solve(instance, marginal_prices=marginal_prices, **options)
    if result.schedule is not None:
        fill(network, instance, mapping, result)
    return result


def require_pypsa() -> None:
    try:
        import pypsa  # noqa: F401
    except ImportError as error:
        raise InputError(f"this needs PyPSA: pip install 'l2o[pypsa]' ({error})") from None
