"""Random bounds, rows and costs, stated in each of the ways that Pyomo allows."""

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st

NUMBERS = ["float", "numpy", "param", "mutable", "param expression", "fixed var", "fixed var expression", "named"]
TERMS = ["left", "right", "quotient", "negated", "shifted", "named", "twice", "first power"]
ROWS = ["<=", ">=", "reversed", "==", "tuple", "open tuple", "inequality", "both sides", "infinite side", "inactive"]
BOUNDS = ["setlb", "setub", "both", "fix", "pinched", "none"]
COSTS = ["power", "product", "expanded", "scaled", "named", "linear"]


def ways(choices):
    return st.lists(st.sampled_from(choices), min_size=1, max_size=4)


RECIPES = st.fixed_dictionaries(
    {"numbers": ways(NUMBERS), "terms": ways(TERMS), "rows": ways(ROWS), "bounds": ways(BOUNDS), "costs": ways(COSTS)}
    | {"seed": st.integers(0, 999), "maximise": st.booleans()}
)


class Author:
    """States bounds, rows and costs on ``block`` that hold at ``point``, or nearly so.

    ``plain`` states the same with floats alone, in the simplest way: it shares no route with the other.
    """

    def __init__(self, block, recipe, plain=False):
        self.block, self.recipe, self.plain = block, recipe, plain
        self.random, self.choices = np.random.default_rng(recipe["seed"]), np.random.default_rng(recipe["seed"])
        self.changeable = []

    def pick(self, kind):
        return self.recipe[kind][self.choices.integers(len(self.recipe[kind]))]

    def add(self, component):
        self.block.add_component(f"part_{len(self.block.component_map())}", component)
        return component

    def number(self, value, as_bound=False):
        way, value = self.pick("numbers"), float(value)
        if self.plain or way == "float":
            return value
        if way == "numpy":
            return np.float64(value)
        if way == "param":
            return self.add(pyo.Param(initialize=value))
        if "var" in way and not as_bound:
            holder = self.add(pyo.Var())
            holder.fix(0.5)
        else:
            holder = self.add(pyo.Param(initialize=0.5, mutable=True))
        # It starts at another value, so that a copy which was compiled early must follow it.
        self.changeable.append((holder, (value - 1) / 2 if "expression" in way else value))
        if "expression" in way:
            return 2 * holder + 1
        return self.add(pyo.Expression(expr=holder)) if way == "named" and not as_bound else holder

    def settle(self):
        for holder, value in self.changeable:
            holder.set_value(value)

    def term(self, value, x):
        way, c = self.pick("terms"), self.number(value)
        if self.plain or way == "left":
            return c * x
        return {
            "right": lambda: x * c,
            "quotient": lambda: x * c**2 / c,
            "negated": lambda: -(-c * x),
            "shifted": lambda: c * (x + 1) - c,
            "named": lambda: self.add(pyo.Expression(expr=c * x)),
            "twice": lambda: 3 * c * x - x * (2 * c),
            "first power": lambda: c * x**1,
        }[way]()

    def rows(self, signals, point):
        for way in self.recipe["rows"]:
            weights = self.random.uniform(0.3, 2, len(signals)) * self.random.choice([-1, 1], len(signals))
            body = sum(self.term(weight, x) for weight, x in zip(weights, signals, strict=True))
            middle = weights @ point
            low, high = (self.number(middle + side * self.random.uniform(0.01, 0.2)) for side in (-1, 1))
            self.add(pyo.Constraint(expr=self._relation(way, low, body, high, signals[0])))
            if way == "inactive":
                self.add(pyo.Constraint(expr=body >= high + 1)).deactivate()

    def _relation(self, way, low, body, high, other):
        if way in ("tuple", "inequality"):
            return (low, body, high) if way == "tuple" else pyo.inequality(low, body, high)
        if way == "infinite side":
            return (low, body, None if self.plain else self.add(pyo.Param(initialize=np.inf, mutable=True)))
        if way == "open tuple":
            return (None, body, high)
        if way == "both sides":
            return body + other <= high + other
        if way == "reversed":
            return high >= body
        return body == high if way == "==" else body >= low if way == ">=" else body <= high

    def bounds(self, variables, point):
        for way, x, value in zip(self.recipe["bounds"], variables, point, strict=False):
            low, high = (self.number(value + side * self.random.uniform(0.01, 0.2), True) for side in (-1, 1))
            if way == "fix":
                x.fix(value)
            x.setlb(low if way in ("setlb", "both", "pinched") else None)
            x.setub(low if way == "pinched" else high if way in ("setub", "both") else None)

    def cost(self, signals):
        """Strictly convex in each signal."""
        total = self.number(self.random.normal())
        for x in signals:
            way, w, a = self.pick("costs"), self.number(self.random.uniform(0.5, 2)), self.number(self.random.normal())
            if way == "linear":
                total += w * x * x + self.term(self.random.uniform(0.3, 2), x) + (x - signals[0]) ** 2
            elif self.plain or way == "power":
                total += w * (x - a) ** 2
            elif way == "product":
                total += (x - a) * w * (x - a)
            elif way == "expanded":
                total += w * x * x - 2 * w * a * x + w * a**2
            elif way == "scaled":
                total += (2 * x - 2 * a) * (x - a) / (2 / w)
            else:
                total += w * self.add(pyo.Expression(expr=x - a)) ** 2
        return total

    def objective(self, cost):
        maximise = self.recipe["maximise"]
        return pyo.Objective(expr=-cost if maximise else cost, sense=pyo.maximize if maximise else pyo.minimize)


def worst_violation(model):
    """By Pyomo's evaluation."""
    parts = [v for v in model.component_data_objects(pyo.Var) if v.value is not None]
    parts += model.component_data_objects(pyo.Constraint, active=True)
    below = [part.lb - part() for part in parts if part.lb is not None]
    return max([0.0, *below, *(part() - part.ub for part in parts if part.ub is not None)])
