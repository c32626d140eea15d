"""What both engines do around a node program: copy its method, and explain its failures."""

import copy

from agents import Method
from agents.requests import ProgramError
from netsim import limits
from netsim.plugins import users_traceback


def own_copy(method: Method) -> Method:
    plain = all(isinstance(value, float | int | str | None) for value in vars(method).values())
    return copy.copy(method) if plain else copy.deepcopy(method)


def endless_iteration() -> ProgramError:
    return ProgramError(
        f"{limits.EXCHANGES.most:,} exchanges in one iteration; is `yield node.report(x)` missing?"
    )


def explain(error: BaseException, where: str) -> str:
    if isinstance(error, ProgramError):
        frames = users_traceback(error).splitlines()[1:-1]
        return "\n".join([f"{where}: {error}", *frames])
    return f"{where}: {type(error).__name__}: {error}\n{users_traceback(error)}"
