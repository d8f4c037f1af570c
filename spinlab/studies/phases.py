"""Names for the phases of a trapped spin-1 condensate."""

from spinlab.core.result import Result

PHASES = (
    "ferromagnetic",  # the spin has full length everywhere, and one direction
    "broken-axisymmetry",  # a ferromagnet with q > 0: the spin is tilted, and shortened
    "spin domains",  # a ferromagnet with q < 0: m = +1 and m = −1 separate
    "polar",  # only m = 0
    "antiferromagnetic",  # m = +1 and m = −1, mixed, with no m = 0
    "mixed",  # an antiferromagnet with q > 0: m = 0 beside a magnetised part
)
_EMPTY = 1e-7


def phase_of(result: Result) -> str:
    """The phase of a converged result, and "" for any other."""
    problem = result.problem
    plus, zero, minus = (share > _EMPTY for share in result.populations)
    if not result.converged:
        return ""
    if not (plus or minus):
        return "polar"
    if not zero and not (plus and minus):
        return "ferromagnetic"
    if problem.beta_s < 0:
        return (
            "spin domains"
            if problem.q < 0
            else "broken-axisymmetry"
            if problem.q
            else "ferromagnetic"
        )
    return "mixed" if zero else "antiferromagnetic"
