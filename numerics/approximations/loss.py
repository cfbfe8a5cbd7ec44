"""The blocking probability of GI/M/N/0."""

from typing import Any


def blocking(transforms: list[Any]) -> Any:
    """`transforms[j - 1]` is `E exp(-j mu A)` for the time A between arrivals, j = 1..N.

    The binomial moments of the number that an arrival finds busy balance as
    `B_j = r_j (B_j + B_(j-1) - C(N, j-1) B_N)`. Solved from j = N down to `B_0 = 1`, this gives
    Palm's formula for `B_N`, and Erlang's for Poisson arrivals.
    """
    servers, ratio, choices = len(transforms), 1, 1
    for j in range(servers, 0, -1):
        choices = choices * j // (servers - j + 1)
        ratio = ratio * (1 - transforms[j - 1]) / transforms[j - 1] + choices
    return 1 / ratio
