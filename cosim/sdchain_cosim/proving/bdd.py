"""Binary decision diagrams, in which equal Boolean functions are the same integer."""

from collections.abc import Mapping, Sequence
from random import Random

FALSE, TRUE = 0, 1
Node = int
Nodes = tuple[Node, ...]
"""A two's complement word, the lowest bit first."""

_MAX_ENTRIES = 4_000_000
_TERMINAL_LEVEL = 1 << 62


class TooLargeError(Exception):
    """The logic has no small diagram, as is the case for a product of two wide words."""


class Bdd:
    """A variable is known by its level, and lower levels are tested first."""

    def __init__(self) -> None:
        self.nodes: list[tuple[int, Node, Node]] = [
            (_TERMINAL_LEVEL, 0, 0),
            (_TERMINAL_LEVEL, 1, 1),
        ]
        self._unique: dict[tuple[int, Node, Node], Node] = {}
        self._choices: dict[tuple[Node, Node, Node], Node] = {}
        self._moved: dict[tuple[Node, int], Node] = {}
        self._supports: dict[Node, frozenset[int]] = {FALSE: frozenset(), TRUE: frozenset()}
        self._densities: dict[Node, float] = {FALSE: 0.0, TRUE: 1.0}

    def _node(self, level: int, low: Node, high: Node) -> Node:
        if low == high:
            return low
        key = level, low, high
        if (node := self._unique.get(key)) is None:
            node = self._unique[key] = len(self.nodes)
            self.nodes.append(key)
        return node

    def variable(self, level: int) -> Node:
        return self._node(level, FALSE, TRUE)

    def ite(self, test: Node, then: Node, otherwise: Node) -> Node:
        """If-then-else: `then` where `test` holds, and `otherwise` elsewhere."""
        if test <= TRUE or then == otherwise:
            return then if test else otherwise
        if then == TRUE and otherwise == FALSE:
            return test
        key = test, then, otherwise
        if (node := self._choices.get(key)) is None:
            if len(self._choices) > _MAX_ENTRIES:
                raise TooLargeError
            parts = [self.nodes[it] for it in key]
            top = min(parts)[0]
            lows = [
                low if level == top else it for it, (level, low, _) in zip(key, parts, strict=True)
            ]
            highs = [
                high if level == top else it
                for it, (level, _, high) in zip(key, parts, strict=True)
            ]
            node = self._choices[key] = self._node(top, self.ite(*lows), self.ite(*highs))
        return node

    def inverse(self, a: Node) -> Node:
        return self.ite(a, FALSE, TRUE)

    def both(self, a: Node, b: Node) -> Node:
        return self.ite(a, b, FALSE)

    def either(self, a: Node, b: Node) -> Node:
        return self.ite(a, TRUE, b)

    def xor(self, a: Node, b: Node) -> Node:
        return self.ite(a, self.inverse(b), b)

    def moved(self, node: Node, levels: int) -> Node:
        """The same function of the variables that lie this many levels further on."""
        if node <= TRUE:
            return node
        if (found := self._moved.get((node, levels))) is None:
            level, low, high = self.nodes[node]
            found = self._node(level + levels, self.moved(low, levels), self.moved(high, levels))
            self._moved[node, levels] = found
        return found

    def support(self, node: Node) -> frozenset[int]:
        """The levels of the variables that the function depends on."""
        if node not in self._supports:
            level, low, high = self.nodes[node]
            self._supports[node] = self.support(low) | self.support(high) | {level}
        return self._supports[node]

    def density(self, node: Node) -> float:
        """The share of all assignments for which the function is true."""
        if node not in self._densities:
            _, low, high = self.nodes[node]
            self._densities[node] = (self.density(low) + self.density(high)) / 2
        return self._densities[node]

    def value(self, node: Node, assignment: Mapping[int, int]) -> int:
        while node > TRUE:
            level, low, high = self.nodes[node]
            node = high if assignment.get(level) else low
        return node

    def example(self, node: Node, random: Random) -> dict[int, int]:
        """A random assignment that makes the function true, without the variables that are free."""
        assignment = {}
        while node > TRUE:
            level, low, high = self.nodes[node]
            assignment[level] = int(low == FALSE or (high != FALSE and random.random() < 0.5))
            node = high if assignment[level] else low
        return assignment

    def add(self, a: Nodes, b: Nodes, carry: Node = FALSE) -> Nodes:
        """The sum of two words of one width, which wraps."""
        total = []
        for x, y in zip(a, b, strict=True):
            half = self.xor(x, y)
            total.append(self.xor(half, carry))
            carry = self.ite(half, carry, x)
        return tuple(total)

    def subtract(self, a: Nodes, b: Nodes) -> Nodes:
        return self.add(a, tuple(map(self.inverse, b)), TRUE)

    def multiply(self, a: Nodes, b: Nodes) -> Nodes:
        total = constant(0, len(a))
        for shift, bit in enumerate(b):
            if bit != FALSE:
                row = ((FALSE,) * shift + a)[: len(a)]
                total = self.add(total, tuple(self.both(bit, it) for it in row))
        return total

    def scale(self, a: Nodes, factor: int) -> Nodes:
        product = self.multiply(a, constant(abs(factor), len(a)))
        return self.subtract(constant(0, len(a)), product) if factor < 0 else product

    def less(self, a: Nodes, b: Nodes) -> Node:
        """Whether a < b, for signed words of one width."""
        result = FALSE
        for n, (x, y) in enumerate(zip(a, b, strict=True)):
            result = self.ite(self.xor(x, y), x if n == len(a) - 1 else y, result)
        return result

    def words_differ(self, a: Sequence[Node], b: Sequence[Node]) -> Node:
        result = FALSE
        for x, y in zip(a, b, strict=True):
            result = self.either(self.xor(x, y), result)
        return result

    def mux(self, test: Node, then: Nodes, otherwise: Nodes) -> Nodes:
        return tuple(self.ite(test, a, b) for a, b in zip(then, otherwise, strict=True))


def constant(value: int, width: int) -> Nodes:
    return tuple(value >> n & 1 for n in range(width))


def resized(word: Nodes, width: int, *, signed: bool = True) -> Nodes:
    fill = word[-1] if signed and word else FALSE
    return word[:width] + (fill,) * (width - len(word))
