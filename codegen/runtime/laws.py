"""What the laws on 0, 1, 2, ... share, and the Gaussian one."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from orbitq.codegen.runtime.closed import Domain
from orbitq.codegen.runtime.numbers import Floats, Number, finite, flattened, pointwise, some
from orbitq.codegen.runtime.roots import Roots


def on_integers(mass: Callable[[Floats], Number], i: ArrayLike) -> Floats:
    """Only 0, 1, 2, ... have mass."""
    levels = np.asarray(finite("i", i))
    whole = (levels >= 0) & (levels == np.floor(levels))
    result: Floats = np.asarray(mass(levels * whole) * whole)[()]
    return result


def by_parameters(law: Callable[..., Floats], domain: Domain, i: ArrayLike, *parameters: ArrayLike) -> Floats:
    """Call `law` once for each set of parameters, with all the levels that go with it."""
    domain.check(*parameters)
    shape, columns = flattened(parameters)
    count = math.prod(shape)

    def mass(levels: Floats) -> Floats:
        levels, sets = np.broadcast_arrays(levels, np.arange(count).reshape(shape))
        flat, values = levels.ravel(), np.empty(levels.size)
        for k, own in enumerate(np.argsort(sets, axis=None).reshape(count, -1) if flat.size else ()):
            values[own] = law(flat[own], *some(columns, k))
        return values.reshape(levels.shape)

    return on_integers(mass, i)


def gaussian_law(roots: Roots, sigma: int, i: ArrayLike, *parameters: ArrayLike) -> Floats:
    """`sigma` is the place of the retrial rate among the parameters."""
    from scipy.special import ndtr

    mean, variance = pointwise(roots.gaussian, *parameters) / np.asarray(parameters[sigma], float)
    deviation = np.sqrt(variance)

    def mass(levels: Floats) -> Number:
        distance = abs(levels - mean)
        inside = ndtr((0.5 - distance) / deviation) - ndtr((-0.5 - distance) / deviation)
        return inside / ndtr((mean + 0.5) / deviation)

    return on_integers(mass, i)
