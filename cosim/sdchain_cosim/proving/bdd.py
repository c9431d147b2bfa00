"""Binary decision diagrams, in which equal Boolean functions are the same integer."""

from collections.abc import Mapping, Sequence
from functools import reduce
from random import Random

from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.util import DDMemoryError

FALSE, TRUE = 0, 1
Node = int
Nodes = tuple[Node, ...]
"""A two's complement word, the lowest bit first."""

_MAX_NODES, _CACHE_ENTRIES = 1 << 23, 1 << 20

TooLargeError = DDMemoryError


class Bdd:
    """Numbers the functions of an OxiDD manager, and builds arithmetic from them.

    A variable is known by its level: a number that is also its place in the order of testing,
    unless the manager is reordered. `TooLargeError` is raised for logic that has no small diagram,
    such as the product of two wide words.
    """

    def __init__(self) -> None:
        self.manager = BCDDManager(_MAX_NODES, _CACHE_ENTRIES, 1)
        self.functions = [self.manager.false(), self.manager.true()]
        self._nodes = {function: node for node, function in enumerate(self.functions)}
        self._moved: dict[tuple[Node, int], Node] = {}
        self._supports: dict[Node, frozenset[int]] = {FALSE: frozenset(), TRUE: frozenset()}
        self._densities: dict[Node, float] = {FALSE: 0.0, TRUE: 1.0}

    def _node(self, function: BCDDFunction) -> Node:
        node = self._nodes.setdefault(function, len(self.functions))
        if node == len(self.functions):
            self.functions.append(function)
        return node

    def _branches(self, node: Node) -> tuple[int, Node, Node]:
        """The level of the first variable tested, and the function where that is 0 and 1."""
        level, cofactors = self.functions[node].node_var(), self.functions[node].cofactors()
        assert level is not None
        assert cofactors
        return level, self._node(cofactors[1]), self._node(cofactors[0])

    def variable(self, level: int) -> Node:
        if (missing := level + 1 - self.manager.num_vars()) > 0:
            self.manager.add_vars(missing)
        return self._node(self.manager.var(level))

    def ite(self, test: Node, then: Node, otherwise: Node) -> Node:
        """If-then-else: `then` where `test` holds, and `otherwise` elsewhere."""
        if test <= TRUE or then == otherwise:
            return then if test else otherwise
        functions = self.functions
        return self._node(functions[test].ite(functions[then], functions[otherwise]))

    def inverse(self, a: Node) -> Node:
        return self.ite(a, FALSE, TRUE)

    def both(self, a: Node, b: Node) -> Node:
        return self.ite(a, b, FALSE)

    def either(self, a: Node, b: Node) -> Node:
        return self.ite(a, TRUE, b)

    def xor(self, a: Node, b: Node) -> Node:
        return self.ite(a, self.inverse(b), b)

    def all_of(self, *nodes: Node) -> Node:
        return reduce(self.both, nodes, TRUE)

    def any_of(self, *nodes: Node) -> Node:
        return reduce(self.either, nodes, FALSE)

    def moved(self, node: Node, levels: int) -> Node:
        """The same function of the variables that lie this many levels further on."""
        if node <= TRUE:
            return node
        if (found := self._moved.get((node, levels))) is None:
            level, low, high = self._branches(node)
            found = self._moved[node, levels] = self.ite(
                self.variable(level + levels), self.moved(high, levels), self.moved(low, levels)
            )
        return found

    def substituted(self, nodes: Sequence[Node], replacements: Mapping[int, Node]) -> Nodes:
        """The functions with the variables at some levels replaced by other functions."""
        pairs = ((level, self.functions[node]) for level, node in replacements.items())
        substitution = BCDDFunction.make_substitution(pairs)
        return tuple(self._node(self.functions[node].substitute(substitution)) for node in nodes)

    def support(self, node: Node) -> frozenset[int]:
        """The levels of the variables that the function depends on."""
        if node not in self._supports:
            level, low, high = self._branches(node)
            self._supports[node] = self.support(low) | self.support(high) | {level}
        return self._supports[node]

    def density(self, node: Node) -> float:
        """The share of all assignments for which the function is true."""
        if node not in self._densities:
            _, low, high = self._branches(node)
            self._densities[node] = (self.density(low) + self.density(high)) / 2
        return self._densities[node]

    def value(self, node: Node, assignment: Mapping[int, int]) -> int:
        while node > TRUE:
            level, low, high = self._branches(node)
            node = high if assignment.get(level) else low
        return node

    def example(self, node: Node, random: Random) -> dict[int, int]:
        """A random assignment that makes the function true, without the variables that are free."""
        assignment = {}
        while node > TRUE:
            level, low, high = self._branches(node)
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

    def counted(self, count: Nodes, *, up: Node = FALSE, down: Node = FALSE) -> Nodes:
        """The next value of an up-down counter."""
        return self.add(count, (down,) * len(count), up)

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

    def unsigned_less(self, a: Nodes, b: Nodes) -> Node:
        return self.less((*a, FALSE), (*b, FALSE))

    def unsigned_differ(self, a: Nodes, b: Nodes) -> Node:
        width = max(len(a), len(b))
        return self.words_differ(unsigned(a, width), unsigned(b, width))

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


def unsigned(word: Nodes, width: int) -> Nodes:
    return resized(word, width, signed=False)
