"""The word lengths to explore, and the candidate designs that they give."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import asdict, dataclass
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator

from sdchain.link.quality import EvmCheck
from sdchain.quantize.cost import Cost
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.formats import ROUNDINGS, Frac, Levels, Rounding
from sdchain.records.schema import Int, Model, Several, between
from sdchain.records.spec import FixedSpec, FixMethod
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_ORDER, MAX_TAPS
from sdchain.system.text import counted
from sdchain.wordlength.loss.statistic import Curve, Goal, Loss

if TYPE_CHECKING:
    from sdchain.envelope.search import CornerFigure

CostFunction = Callable[[Design], Cost]

FRACS = ("data_frac", "coef_frac", "error_frac")
MAX_CANDIDATES = 100_000

_WIDE_FRAC = 16  # the fraction bits of the other words while one word is shortened


def _deduplicate(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if not values:
        raise ValueError("is empty; give at least one value")
    return tuple(dict.fromkeys(values))


_Unique = AfterValidator(_deduplicate)


class Space(Model):
    """The values to try. Fraction lengths that are left out are chosen from the noise budget."""

    data_frac: Annotated[Several[Frac], _Unique] | None = None
    coef_frac: Annotated[Several[Frac], _Unique] | None = None
    error_frac: Annotated[Several[Frac], _Unique] | None = None
    rounding: Annotated[Several[Rounding], _Unique] = ROUNDINGS
    method: Annotated[Several[FixMethod], _Unique] = ("round", "search")
    order: Annotated[Several[Annotated[Int, between(0, MAX_ORDER)]], _Unique] | None = None
    levels: Annotated[Several[Levels], _Unique] | None = None
    max_taps: Annotated[Several[Annotated[Int, between(0, MAX_TAPS)]], _Unique] | None = None

    @property
    def size(self) -> int:
        return math.prod(len(values) for values in dict(self).values() if values)

    def tap_words(self) -> Iterator[FixedSpec]:
        """Each combination of `coef_frac`, `method` and `data_frac`, with `error_frac` left at 0.

        Only these three affect the quantized taps and the amplitude.
        """
        for coef, method, data in product(self.coef_frac or (), self.method, self.data_frac or ()):
            yield FixedSpec(data_frac=data, coef_frac=coef, error_frac=0, method=method)

    def with_default_ranges(
        self,
        reference: Design,
        loss: Callable[[Design], float],
        goal: Goal,
        meets_other_limits: Callable[[Design], bool] | None = None,
    ) -> "Space":
        """A copy with a range for each fraction length that was left out.

        Each word is varied with the other two kept wide. Its range runs from a severe predicted
        `loss` to a negligible one, and is then extended until `meets_other_limits` is true.
        """
        severe_db, negligible_db = max(2.0, 4 * goal.max_loss), max(goal.max_loss / 8, 0.01)

        def with_one_short_word(name: str, frac: int) -> Design | None:
            words = FixedSpec.parse({**dict.fromkeys(FRACS, _WIDE_FRAC), name: frac})
            return try_words(reference, words)

        ranges = {}
        for name in (name for name in FRACS if getattr(self, name) is None):
            designs = [with_one_short_word(name, frac) for frac in range(_WIDE_FRAC)]
            losses = [loss(design) if design else math.inf for design in designs]
            lossy = (n for n, db in enumerate(losses) if not abs(db) <= negligible_db)
            top = 1 + max(lossy, default=0)
            # Keep short tap words: the search may find good taps where rounding does not.
            usable = (n for n, db in enumerate(losses) if db <= severe_db or name == "coef_frac")
            bottom = max(min(next(usable, top), top) - 1, 0)
            while meets_other_limits and top < _WIDE_FRAC:
                if (longest := designs[top]) and meets_other_limits(longest):
                    break
                top += 1
            ranges[name] = range(bottom, top + 1)
        return self.replace(**ranges)


def try_words(design: Design, words: FixedSpec) -> Design | None:
    """The fixed-point design, or None if its taps are too large for any input to be safe."""
    try:
        return apply_words(design, words)
    except InputError:
        return None


@dataclass(frozen=True)
class Impossible:
    """Choices that were asked for but give no design, and why."""

    choices: dict[str, Any]
    reason: str


@dataclass(eq=False, kw_only=True)
class Candidate:
    """One fixed-point design. `loss` and `curve` are None if it was pruned without simulation.

    `evm` is measured along with the loss if the exploration has an EVM limit. `failed_corner` is
    the figure, in a corner of the envelope, that ruled it out. It prints as "an EVM of ...".
    """

    design: Design
    words: FixedSpec
    cost: Cost
    predicted_loss: float
    loss: Loss | None = None
    curve: Curve | None = None
    evm: EvmCheck | None = None
    failed_corner: "CornerFigure | None" = None

    @property
    def order(self) -> tuple[int, ...] | None:
        return self.design.spec.modulator.order if self.design.spec else None

    @property
    def choices(self) -> dict[str, Any]:
        """The candidate's value for each parameter that is explored."""
        words = self.words.model_dump(exclude={"max_adders"})
        taps = {"taps": len(self.design.taps)} if self.design.tuned else {}
        return {"levels": self.design.levels, "order": self.order, **taps, **words}

    @property
    def fields(self) -> dict[str, Any]:
        """The choices, a tuned design's `rms`, and the cost."""
        drive = {"rms": self.design.rms} if self.design.tuned else {}
        return {**self.choices, **drive, **asdict(self.cost)}

    @property
    def rank(self) -> tuple[int, int, float, int, bool]:
        """The sort key: cost first, then the rounding mode's bias, then the predicted loss."""
        words = self.words
        bias, searched = ROUNDINGS.index(words.rounding), words.method == "search"
        return self.cost.total, bias, self.predicted_loss, words.coef_frac, searched

    @property
    def arithmetic(self) -> Hashable:
        """A key that is equal for candidates whose modulators give bit-identical output."""
        words, design = self.words, self.design.quantized
        loop = design.levels, design.rms, design.taps
        return *loop, words.data_frac, words.error_frac, words.rounding

    def __str__(self) -> str:
        words = self.words
        taps = "searched" if words.method == "search" else "rounded"
        text = f"{words.data_frac}/{words.coef_frac}/{words.error_frac}, {words.rounding}, {taps}"
        if self.design.tuned:
            count = len(self.design.require_fixed().taps)
            text += f", {counted(count, 'tap')}, rms {self.design.rms:g}"
        return text


def residue_candidates(
    design: Design,
    words: FixedSpec,
    space: Space,
    loss: Callable[[Design], float],
    cost: CostFunction,
) -> Iterator[Candidate]:
    """A candidate with this design's integer taps for each `error_frac` and `rounding`."""
    for error_frac, rounding in product(space.error_frac or (), space.rounding):
        residue = {"error_frac": error_frac, "rounding": rounding}
        fixed = design.model_copy(update={"fixed": design.require_fixed().replace(**residue)})
        yield Candidate(
            design=fixed,
            words=words.replace(**residue),
            cost=cost(fixed),
            predicted_loss=loss(fixed),
        )
