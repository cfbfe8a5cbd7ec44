"""Random queues with claims about them whose truth is known without orbitq.

A queue has Poisson arrivals and exponential servers. Its rates may hold a minimum, a dormant maximum or a threshold in
the orbit. Its parameters get random names, and its unit of time is a random power of ten. Formulas come from the
theory of M/M/N with retrials, and numbers from the small solver here.
"""

import random
from decimal import Context, Decimal

import numpy as np
from scipy.optimize import minimize_scalar

NAMES = ("lambda", "mu", "sigma", "a", "b", "nu", "theta", "lam", "r", "speed", "k0", "alpha", "N", "c", "T", "m")
ROLES = ("arrive", "serve", "retry", "other", "limit", "servers")
LEVELS = 400


class Queue:
    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.names = dict(zip(ROLES, draw.sample(NAMES, len(ROLES)), strict=True))
        self.decade = draw.randint(-12, 12)
        self.bend = ("min", "dormant", "threshold", "none")[seed % 4]
        self.servers, self.threshold = draw.choice((1, 1, 2, 3)), draw.randint(3, 12)
        self.values = {"serve": draw.uniform(0.5, 2), "retry": draw.uniform(0.3, 3), "other": draw.uniform(5, 40)}
        self.values["arrive"] = self.values["serve"] * self.servers * draw.uniform(0.3, 0.6)
        self.values["limit"] = self.values["other"] * draw.uniform(2, 30)
        self.values = {role: round(value, 2) for role, value in self.values.items()}
        self.speed = {"min": "min({serve}, {other})", "dormant": "({serve} + max({other} - {limit}, 0))"}.get(
            self.bend, "{serve}"
        )
        self.gain = 2 if self.bend == "threshold" else 1
        self.count = "{servers}" if self.servers > 1 else "1"

    def text(self, template):
        return template.format(**self.names)

    def rate(self, value, digits=12):
        """A rate in the model's unit of time."""
        return str(Decimal(f"{value:.{digits - 1}e}").scaleb(self.decade))

    def model(self):
        spare = {"min": ["limit"], "dormant": []}.get(self.bend, ["other", "limit"])
        parameters = {self.names[role]: self.rate(value) for role, value in self.values.items() if role not in spare}
        parameters |= {self.names["servers"]: self.servers} if self.servers > 1 else {}
        faster = f" * (1 + (i >= {self.threshold}))" if self.gain > 1 else ""
        moves = {
            "arrival": (f"n < {self.count}", "{arrive}", "n += 1"),
            "blocked": (f"n == {self.count}", "{arrive}", "i += 1"),
            "retrial": (f"n < {self.count}", "i * {retry}", "n += 1, i -= 1"),
            "service": ("n > 0", f"n * {self.speed}{faster}", "n -= 1"),
        }
        return {
            "parameters": parameters,
            "state": {"i": "0..", "n": self.text(f"0..{self.count}")},
            "transitions": {
                name: dict(zip(("when", "rate", "then"), map(self.text, move), strict=True))
                for name, move in moves.items()
            },
            "limits": {"slow_retrial": self.names["retry"], "heavy_load": self.names["arrive"]},
        }

    def law(self, **changes):
        """P(i, n) on the defaults' side. Below the last phase, each level follows from the one above it."""
        arrive, serve, retry = ((self.values | changes)[role] for role in ("arrive", "serve", "retry"))
        busy, ratios, above = np.arange(self.servers + 1), [], np.zeros(self.servers + 1)
        for level in range(LEVELS, -1, -1):
            speed = serve * (self.gain if level >= self.threshold else 1)
            block = np.diag(np.full(self.servers, arrive), 1) + np.diag(busy[1:] * speed, -1)
            block[-1, 1:] += above[:-1] * (level + 1) * retry
            block -= np.diag(block.sum(axis=1) + level * retry * (busy < self.servers))
            if level:
                above = arrive * np.linalg.inv(-block)[-1]
                ratios.append(above)
        block[:, 0] = 1
        rows = [np.linalg.inv(block)[0]]
        for ratio in reversed(ratios):
            rows.append(rows[-1][-1] * ratio)
        return np.array(rows) / np.sum(rows)

    def mean(self, **changes):
        return self.law(**changes).sum(axis=1) @ np.arange(LEVELS + 1)

    @property
    def capacity(self):
        return self.servers * self.gain * self.values["serve"]


def stability(queue):
    most = f"{queue.gain} * {queue.count} * {queue.speed}"
    true = [f"{{arrive}} < {most}", f"{{retry}} * ({most}) / {{arrive}} > {{retry}}"]
    false = [f"{{arrive}} <= {most}", f"{{arrive}} < {queue.random.choice(('1.000000001', '0.999999999'))} * {most}"]
    false.append(f"{{arrive}} < {most} and {{retry}} < 1e8 * {{serve}}")
    if queue.bend != "none":
        false.append(f"{{arrive}} < {queue.count} * {{serve}}")
    if queue.servers > 1:
        false.append(f"{{arrive}} < {most} * {{servers}} / {queue.servers}")
    for text in true + false:
        yield text in true, {"quantity": "stability", "formula": queue.text(text)}


def asymptotic(queue):
    def heavy(speed):
        return f"(1 + {speed} / {{retry}}) / (1 - {{arrive}} / ({queue.count} * {speed}))"

    def claim(limit, formula, order):
        return {"quantity": "orbit.mean", "limit": limit, "formula": queue.text(formula), "order": order}

    speed, size = f"({queue.gain} * {queue.speed})", queue.random.choice(("0.1", "3", "100"))
    yield True, claim("heavy_load", heavy(speed), 0)
    yield False, claim("heavy_load", heavy(speed), 1)
    yield False, claim("heavy_load", f"{heavy(speed)} + {size} * log(1 - rho)", 0)
    yield False, claim("heavy_load", f"1.001 * {heavy(speed)}", 0)
    if queue.bend != "none":
        yield False, claim("heavy_load", heavy("{serve}"), 0)
    load = f"({{arrive}} / {speed})"
    slow = f"{{arrive}} * {load} / ({{retry}} * (1 - {load}))" if queue.servers == 1 else "kappa / {retry}"
    yield True, claim("slow_retrial", slow, 0)
    yield False, claim("slow_retrial", f"{slow} + {size} * log({{retry}} / {{serve}})", 0)
    yield False, claim("slow_retrial", f"{slow} + {size} * sqrt({{serve}} / {{retry}})", 0)
    if queue.servers == 1:
        yield True, claim("slow_retrial", f"{slow} + {load}^2 / (1 - {load})", 2)
        yield False, claim("slow_retrial", f"{slow} + {load}^2 / (1 - {load}) + {{retry}} / {{serve}}", 2)


def inequality(queue):
    def claim(quantity, bound, low=None, high=None):
        region = {queue.names["arrive"]: f"{queue.rate(low)}..{queue.rate(high)}"} if low else {}
        return {"quantity": quantity, "bound": queue.text(bound), "region": region}

    level, low, high = queue.random.randint(1, 4), 0.05 * queue.capacity, 0.85 * queue.capacity
    peak = minimize_scalar(lambda rate: -queue.law(arrive=rate)[level].sum(), bounds=(low, high))
    highest = max(-peak.fun, queue.law(arrive=high)[level].sum())
    rare = queue.law()[60].sum()
    for holds, factor in ((True, 1 + 1e-4), (False, 1 - 1e-4)):
        yield holds, claim(f"P(i == {level})", f"<= {highest * factor:.12g}", low, high)
        yield holds, claim("P(i == 60)", f"< {rare * factor:.12g}")
        yield holds, claim("rate(service)", f">= {{arrive}} / {factor}", low, high)
    beyond = queue.random.uniform(1.1, 3) * queue.capacity
    yield True, claim("E(n)", f"<= {queue.count}", low, beyond)
    yield False, claim("orbit.mean", f"<= 1e{queue.random.randint(2, 12)}", low, beyond)


def table(queue):
    """The table is given as text, for the caller to save."""
    rates = [round(share * queue.capacity, 2) for share in (0.1, 0.4, 0.7)]
    cells = [
        [Decimal(f"{queue.mean(arrive=rate):.5e}"), Decimal(queue.rate(rate * queue.law(arrive=rate)[:, -1].sum(), 6))]
        for rate in rates
    ]
    for wrong in (None, (queue.random.randrange(3), 0), (queue.random.randrange(3), 1)):
        lines = [f"{queue.names['arrive']},mean,flow"]
        for row, rate in enumerate(rates):
            own = [cell.next_plus(Context(prec=6)) if (row, k) == wrong else cell for k, cell in enumerate(cells[row])]
            lines.append(",".join([queue.rate(rate), *map(str, own)]))
        yield wrong is None, {"table": "\n".join(lines), "columns": {"mean": "orbit.mean", "flow": "rate(blocked)"}}


def optimum(queue):
    """The cost is a rate, so it is as large or as small as the unit of time makes it."""
    price, least = queue.random.randint(1, 4), queue.values["arrive"] / queue.servers / queue.gain
    low, high = 1.2 * least, 4.9
    found = minimize_scalar(
        lambda serve: queue.mean(serve=serve) + price * serve, bounds=(low, high), options={"xatol": 1e-9}
    )
    name = queue.names["serve"]
    common = {
        "minimize": f"{queue.rate(1)} * E(i) + {price} * {name}",
        "vary": {name: f"{queue.rate(low)}..{queue.rate(high)}"},
    }
    for place, value in ((1, 1), (1.01, 1), (1, 1.001)):
        stated = {"best": {name: queue.rate(found.x * place, 4)}, "value": queue.rate(found.fun * value, 5)}
        yield place == value == 1, common | stated


KINDS = {kind.__name__: kind for kind in (stability, asymptotic, inequality, table, optimum)}
