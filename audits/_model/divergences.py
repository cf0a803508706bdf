"""Claims on Rényi divergences. That of an event's two probabilities is at most that of the outputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .guarantees import EPSILONS, ROUNDING_OF_A_DELTA, Guarantee, Probabilities, SimpleGuarantee

# zCDP holds at every order above 1. A bound is the best of these, which share one region and so cost no confidence.
_ORDERS_OF_ZCDP = 1 + np.geomspace(1e-3, 1e3, 121)
# Order 1, the Kullback-Leibler divergence, is their limit. It suits Gaussian noise, and higher ones suit heavy tails.
_MEASURED_ORDERS_OF_ZCDP = (1.0, 1.5, 2.0, 4.0, 8.0)
# Of a long list of orders, the search watches so many.
_MOST_WATCHED_ORDERS = 6
# Keeps a ratio finite where a claim is 0.
_LEAST_STRENGTH = 1e-6


def divergence(order: np.ndarray | float, p: Probabilities, q: Probabilities) -> np.ndarray:
    """The larger Rényi divergence between an event's two Bernoulli laws, or 0 unless p > q. The order is above 1."""
    with np.errstate(all="ignore"):
        logs = [(np.log(p), np.log(q)), (np.log1p(-p), np.log1p(-q))]
        forwards = np.logaddexp(*(first + (order - 1) * (first - second) for first, second in logs))
        backwards = np.logaddexp(*(second + (order - 1) * (second - first) for first, second in logs))
        return np.where(p > q, np.maximum(forwards, backwards) / (order - 1), 0.0)


def _deltas(orders: np.ndarray, divergences: np.ndarray) -> np.ndarray:
    """At each of the EPSILONS, by proposition 12 of Canonne, Kamath and Steinke (2020)."""
    logs = (orders - 1) * (divergences - EPSILONS[:, None]) + orders * np.log1p(-1 / orders) - np.log(orders - 1)
    return np.exp(np.minimum(logs.min(axis=1), 0.0)) * (1 + ROUNDING_OF_A_DELTA)


def order_words(order: float) -> str:
    return repr(order).removesuffix(".0")


def _signed_root(rho: np.ndarray) -> np.ndarray:
    """For Gaussian noise, this is μ."""
    return np.sign(rho) * np.sqrt(2 * np.abs(rho))


@dataclass(frozen=True)
class ZCDP(SimpleGuarantee):
    """The Rényi divergence of each order a is at most a·ρ (Bun and Steinke, 2016)."""

    rho: float

    @property
    def symbol(self) -> str:
        return "ρ"

    @property
    def claimed(self) -> float:
        return self.rho

    @property
    def keywords(self) -> dict[str, Any]:
        return {"rho": self.rho}

    def words(self) -> str:
        return f"ρ = {self.rho:g} (zCDP)"

    def parameters(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        at_each_order = divergence(_ORDERS_OF_ZCDP, np.asarray(p)[..., None], np.asarray(q)[..., None])
        return (at_each_order / _ORDERS_OF_ZCDP).max(axis=-1)

    def parameter_of_divergence(self, order: float, divergence: float) -> float:
        return divergence / order

    def implied(self, parameter: float) -> tuple[np.ndarray, np.ndarray]:
        return EPSILONS, _deltas(_ORDERS_OF_ZCDP, _ORDERS_OF_ZCDP * parameter)

    def cost(self, mu: float, epsilons: np.ndarray) -> float:
        return mu * mu / 2 + float(np.minimum(epsilons * epsilons / 2, epsilons).sum())

    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        """Order 1 and the best order for a rare event stand in for all of them, since this is called often."""
        log_p, log_q = np.log(p), np.log(q)
        of_misses = np.log1p(-p) - np.log1p(-q)
        kullback_leibler = p * (log_p - log_q) + (1 - p) * of_misses
        of_a_rare_event = (np.sqrt(-log_q) - np.sqrt(-log_p)) ** 2
        return np.sign(p - q) * np.sqrt(2 * np.maximum(kullback_leibler, of_a_rare_event))

    @property
    def allowed_strength(self) -> float:
        return math.sqrt(2) * math.sqrt(self.rho)

    @property
    def orders(self) -> tuple[float, ...]:
        return _MEASURED_ORDERS_OF_ZCDP

    def strength_of_divergence(self, order: float, divergence: np.ndarray) -> np.ndarray:
        return _signed_root(divergence / order)


@dataclass(frozen=True)
class RenyiDP(SimpleGuarantee):
    """The Rényi divergence of one order is at most ε (Mironov, 2017)."""

    order: float
    epsilon: float

    @property
    def symbol(self) -> str:
        return f"Rényi ε({order_words(self.order)})"

    @property
    def claimed(self) -> float:
        return self.epsilon

    @property
    def keywords(self) -> dict[str, Any]:
        return {"renyi": {order_words(self.order): self.epsilon}}

    def words(self) -> str:
        return f"{self.symbol} = {self.epsilon:g}"

    def parameters(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        return divergence(self.order, p, q)

    def implied(self, parameter: float) -> tuple[np.ndarray, np.ndarray]:
        return EPSILONS, _deltas(np.array([self.order]), np.array([parameter]))

    def cost(self, mu: float, epsilons: np.ndarray) -> float:
        return self.order * mu * mu / 2 + float(np.minimum(self.order * epsilons * epsilons / 2, epsilons).sum())

    def parameter_of_divergence(self, order: float, divergence: float) -> float:
        """A divergence never falls as its order rises."""
        return divergence if order <= self.order else 0.0

    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        unsigned = divergence(self.order, np.maximum(p, q), np.minimum(p, q))
        return self.strength_of_divergence(self.order, np.sign(p - q) * unsigned)

    @property
    def allowed_strength(self) -> float:
        return math.sqrt(2 / self.order) * math.sqrt(self.epsilon)

    @property
    def orders(self) -> tuple[float, ...]:
        return (self.order,)

    def strength_of_divergence(self, order: float, divergence: np.ndarray) -> np.ndarray:
        return _signed_root(divergence / order)


@dataclass(frozen=True)
class RenyiCurve(Guarantee):
    """Rényi claims at several orders, the lowest first."""

    claims: tuple[RenyiDP, ...]

    @property
    def parts(self) -> Sequence[RenyiDP]:
        return self.claims

    def words(self) -> str:
        listed = ", ".join(f"ε({order_words(each.order)}) = {each.epsilon:g}" for each in self._watched)
        rest = len(self.claims) - len(self._watched)
        return f"Rényi {listed}" + f", and at {rest} more orders" * (rest > 0)

    @cached_property
    def _watched(self) -> list[RenyiDP]:
        """The strictest one, and others whose orders are spread out."""
        if len(self.claims) <= _MOST_WATCHED_ORDERS:
            return list(self.claims)
        places = np.log([each.order for each in self.claims])
        spread = np.linspace(places[0], places[-1], _MOST_WATCHED_ORDERS - 1)
        chosen = {*np.abs(places - spread[:, None]).argmin(axis=1).tolist()}
        chosen.add(int(np.argmin([each.allowed_strength for each in self.claims])))
        return [self.claims[index] for index in sorted(chosen)]

    def _weight(self, claim: RenyiDP) -> float:
        """Puts its strength on the scale of the whole claim."""
        return self.allowed_strength / max(claim.allowed_strength, _LEAST_STRENGTH)

    def strength(self, p: Probabilities, q: Probabilities) -> np.ndarray:
        return np.max([self._weight(each) * each.strength(p, q) for each in self._watched], axis=0)

    @property
    def allowed_strength(self) -> float:
        return max(self.claims[0].allowed_strength, _LEAST_STRENGTH)

    @property
    def orders(self) -> tuple[float, ...]:
        return tuple(each.order for each in self._watched)

    def strength_of_divergence(self, order: float, divergence: np.ndarray) -> np.ndarray:
        claim = self._watched[self.orders.index(order)]
        return self._weight(claim) * claim.strength_of_divergence(order, divergence)
