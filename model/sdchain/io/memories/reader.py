"""Reads the words of `$readmemh`, ModelSim, Xilinx .coe and Intel .mif memory files."""

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from pathlib import Path
from typing import Literal, NamedTuple

from sdchain.io.words import RADIXES, VERILOG
from sdchain.system.errors import InputError, InputWarning
from sdchain.system.text import read_document, read_line_blocks, read_lines

from .writer import VERSION

Syntax = Literal["hex", "coe", "mif"]

MAX_WIDTH = 1024
_MAX_DEPTH = 1 << 18
_SUFFIXES: dict[str, Syntax] = {".hex": "hex", ".mem": "hex", ".coe": "coe", ".mif": "mif"}
_SDCHAIN_HEADER = re.compile(r"\s*(?://|;|--)\s*sdchain-(\w+)\s+(version=.*)")
_DIGITS = {2: "[01]+", 8: "[0-7]+", 10: "[+-]?[0-9]+", 16: "[0-9a-fA-F]+"}
_WORDS = {radix: re.compile(digits) for radix, digits in _DIGITS.items()}
_RADIX_DECLARATION = re.compile(
    r"(?im)^(?: *(?://|/\*).*?\b(?<!address )(?<!addr )(?:data_?)?radix *[=:] *|#format=)"
    rf"({'|'.join(RADIXES)})\b"
)
# A header line of a Lattice .mem file, or of a coefficient file from MATLAB's filter designer.
_PREAMBLE = re.compile(r"#(\w+=|Data\b| |$)|%|Numerator: *$")
_PLAIN_LINES = re.compile(r"[0-9a-fA-F]++(?:\n[0-9a-fA-F]++)*+")
_RADIX_HINT = re.compile(
    r"(?i)\b(dec(imal)?|bin(ary)?|octal|readmemb|base\W*(2|8|10)|\w*radix|integers?)\b"
)


class MemoryWord(NamedTuple):
    """A word's line number and text, and its radix if the file states one."""

    line: int
    text: str
    radix: int | None


class WordBlock(NamedTuple):
    """A block of `MemoryWord`s, stored as one sequence per field for speed."""

    lines: Sequence[int]
    texts: Sequence[str]
    radixes: Sequence[int | None]

    @classmethod
    def of(cls, words: Sequence[MemoryWord]) -> "WordBlock":
        return cls(*zip(*words, strict=True)) if words else cls((), (), ())

    def words(self) -> Iterator[MemoryWord]:
        return map(MemoryWord, *self)


def without_prefixes(words: list[MemoryWord]) -> list[MemoryWord]:
    """Strip prefixes such as 0x or 8'h, and give each word the radix of its prefix.

    Unless every word has a prefix, they are returned unchanged: a lone 0x1f may be a bare word
    whose second digit is Verilog's unknown, x.
    """
    bare = []
    for line, text, _ in words:
        if not (literal := VERILOG.fullmatch(re.sub("^0[xX]", "'h", text))):
            return words
        bare.append(MemoryWord(line, literal["digits"], RADIXES[literal["radix"].lower()]))
    return bare


def memory_syntax(path: Path, head: str) -> Syntax | None:
    """The kind of memory file that starts with the text `head`. "hex" is any list of bare words."""
    if re.search(r"^ *(memory_initialization_)?radix *=|^; *sdchain-", head, re.I | re.M):
        return "coe"
    if re.search(r"^ *(data_radix *=|content\s+begin)|^-- *sdchain-", head, re.I | re.M):
        return "mif"
    if re.search(r"^ *// *sdchain-", head, re.M) or _RADIX_DECLARATION.search(head):
        return "hex"
    if path.suffix.lower() == ".mif" and re.fullmatch(r"[0-9a-fA-F\s\ufeff]+", head):
        return "hex"
    return _SUFFIXES.get(path.suffix.lower())


class Memory:
    """A memory file. `kind` and `fields` come from sdchain's header comment, if there is one.

    Three attributes are set while the words are read. `width` is the declared width of a word.
    `signed_decimal` is true if the words are signed decimal numbers rather than bit patterns.
    `radix_hint` is any word in a comment which suggests that the radix is not hex.
    """

    def __init__(self, path: Path, syntax: Syntax) -> None:
        self.path, self.syntax = path, syntax
        self.kind: str | None = None
        self.fields: dict[str, str] = {}
        self.width: int | None = None
        self.signed_decimal, self.radix_hint = False, ""
        for line, text in islice(read_lines(path), 20):
            if header := _SDCHAIN_HEADER.match(text):
                self.kind, self._header_line = header[1], line
                self.fields = dict(re.findall(r"(\w{1,20})=(\S+)", header[2]))
                if (version := self.integer("version")) > VERSION:
                    raise self.error(
                        line,
                        f"version {version} is newer than this sdchain reads (up to {VERSION}); "
                        "upgrade sdchain",
                    )
                break

    def error(self, line: int, reason: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {reason}")

    def integers(self, key: str) -> tuple[int, ...]:
        """Parse a field of the header comment, such as 40x40, as whole numbers."""
        if not re.fullmatch(r"[0-9]{1,12}(x[0-9]{1,12})?", self.fields.get(key, "")):
            raise self.error(self._header_line, f"the header needs {key}=, with a whole number")
        return tuple(map(int, self.fields[key].split("x")))

    def integer(self, key: str) -> int:
        return self.integers(key)[0]

    def words(self) -> Iterator[MemoryWord]:
        """The words, in order of address from 0."""
        return (word for block in self.blocks() for word in block.words())

    def blocks(self) -> Iterator[WordBlock]:
        """The same words as `words` in blocks, which is many times faster for a long file."""
        if self.syntax == "hex":
            return (block for block in self._hex_blocks() if block.texts)
        return iter([WordBlock.of(list(self._coe() if self.syntax == "coe" else self._mif()))])

    def value(self, line: int, text: str, radix: int | None) -> int:
        """The value of a word, in hex unless it has a radix. Only a decimal one can be negative."""
        digits, radix = text.replace("_", ""), radix or 16
        if len(digits) > MAX_WIDTH or not _WORDS[radix].fullmatch(digits):
            hint = "; Intel HEX records are not read" if text.startswith(":") else ""
            raise self.error(line, f"{text[:40]!r} is not a bare word in base {radix}{hint}")
        return int(digits, radix)

    def _radix(self, line: int, name: str) -> int:
        if name.lower() not in RADIXES:
            raise self.error(line, f"the radix {name[:20]!r} is not binary, octal, decimal or hex")
        return RADIXES[name.lower()]

    def _hex_blocks(self) -> Iterator[WordBlock]:
        address, in_comment, radix, address_radix = 0, False, None, 16
        for first, texts in read_line_blocks(self.path):
            if not in_comment and _PLAIN_LINES.fullmatch("\n".join(texts)):
                address += len(texts)
                yield WordBlock(range(first, first + len(texts)), texts, [radix] * len(texts))
                continue
            words = []
            for line, text in enumerate(texts, first):
                preamble = address == 0 and _PREAMBLE.match(text)
                if preamble or in_comment or "/" in text:
                    if setting := _RADIX_DECLARATION.match(text):
                        radix = self._radix(line, setting[1])
                    elif not address and (radix_hint := _RADIX_HINT.search(text)):
                        self.radix_hint = radix_hint[0]
                    if setting := re.match(r"#Width=([0-9]{1,9})", text):
                        self.width = int(setting[1])
                    if setting := re.search(r"\baddressradix=(\w+)", text):
                        address_radix = self._radix(line, setting[1])
                    text, in_comment = _strip_comments(text, in_comment)
                if preamble:
                    continue
                for token in text.split():
                    if token[0] != "@" and token[-1] != ":":
                        words.append(MemoryWord(line, token, radix))
                        address += 1
                    elif self.value(line, token.strip("@:"), address_radix) != address:
                        raise self.error(line, f"{token[:40]} jumps; word {address} comes next")
            yield WordBlock.of(words)
        if in_comment:
            raise InputError(f"{self.path}: is cut short: a /* comment is never closed")

    def _statements(self, text: str) -> Iterator[tuple[int, str]]:
        """Yield each statement's starting line number and its text up to the semicolon."""
        line = 1
        *statements, rest = text.split(";")
        if rest := rest.rstrip():
            error = self.error(text.rstrip().count("\n") + 1, "lacks its ';'; is it cut short?")
            if self.kind or rest.endswith((",", "=")):
                raise error
            warnings.warn(str(error), InputWarning, stacklevel=1)
        for statement in (*statements, rest):
            bare = statement.lstrip()
            yield line + statement.count("\n", 0, len(statement) - len(bare)), bare.rstrip()
            line += statement.count("\n")

    def _coe(self) -> Iterator[MemoryWord]:
        # A semicolon ends a statement, and makes the rest of its line a comment.
        # If only numbers follow it, they are kept: it is probably a mistaken list separator.
        comment = r"(?im)^[ \t]*;.*|;(?! *(coef|memory_init)\w* *=| *-?[0-9][-0-9a-f.,; ]*$).*"
        text = re.sub(comment, ";", read_document(self.path))
        radix, words = 0, None
        for line, statement in self._statements(text):
            key, equals, value = statement.partition("=")
            key = key.strip().lower().removeprefix("memory_initialization_")
            if statement and (not equals or "=" in value):
                raise self.error(line, f"{statement[:40]!r} is not of the form keyword = value;")
            if key == "radix":
                radix = self._radix(line, value.strip())
            elif key == "coefficient_width":
                self.width = self.value(line, value.strip(), 10)
            elif key in ("vector", "coefdata"):
                if not radix or words is not None:
                    raise self.error(line, "needs one list of words, after a radix of 2, 10 or 16")
                words = [
                    MemoryWord(line + offset, token, radix)
                    for offset, part in enumerate(value.split("\n"))
                    for token in part.replace(",", " ").split()
                ]
                self.signed_decimal = radix == 10 and (key == "coefdata" or "-" in value)
            elif statement:
                warning = self.error(line, f"the keyword {key[:40]!r} is not known, and ignored")
                warnings.warn(str(warning), InputWarning, stacklevel=1)
        if words is None:
            raise InputError(f"{self.path}: has no memory_initialization_vector or coefdata")
        return iter(words)

    def _mif(self) -> Iterator[MemoryWord]:
        text = re.sub(
            r"--.*|%[^%]*%", lambda comment: "\n" * comment[0].count("\n"), read_document(self.path)
        )
        text = re.sub(r"(?i)\b(content|begin)\b", ";", text)
        settings = {"address_radix": "hex", "data_radix": "hex"}
        words: dict[int, MemoryWord] = {}
        words_left = 4 * _MAX_DEPTH
        for line, statement in self._statements(text.lower()):
            if statement == "end":
                return self._mif_words(line, settings, words)
            if "=" in statement:
                key, _, value = statement.partition("=")
                settings[key.strip()] = value.strip()
            elif statement:
                entry = self._mif_entry(line, statement, settings)
                if (words_left := words_left - len(entry)) < 0:
                    raise self.error(line, f"sets more words than the limit of {_MAX_DEPTH:,}")
                words |= entry
        raise InputError(f"{self.path}: lacks its closing 'END;'; is it cut short?")

    def _mif_entry(self, line: int, entry: str, settings: dict[str, str]) -> dict[int, MemoryWord]:
        address_radix = self._radix(line, settings["address_radix"])
        radix = self._radix(line, settings["data_radix"])
        span, _, data = entry.partition(":")
        ends = [self.value(line, end.strip(" \t[]"), address_radix) for end in span.split("..")]
        values = [MemoryWord(line, token, radix) for token in data.split()]
        first = ends[0]
        last = ends[1] if len(ends) > 1 else first + len(values) - 1
        if not values or len(ends) > 2 or not 0 <= first <= last < _MAX_DEPTH:
            raise self.error(line, f"must be 'address : word', below address {_MAX_DEPTH:,}")
        return dict(zip(range(first, last + 1), cycle(values)))

    def _mif_words(
        self, line: int, settings: dict[str, str], words: dict[int, MemoryWord]
    ) -> Iterator[MemoryWord]:
        if not all(re.fullmatch("[0-9]{1,9}", settings.get(k, "")) for k in ("width", "depth")):
            raise InputError(f"{self.path}: needs WIDTH and DEPTH, each a whole number")
        self.width, depth = int(settings["width"]), int(settings["depth"])
        if len(words) != depth or max(words, default=0) >= depth:
            raise self.error(line, f"DEPTH is {depth}, so each address below it needs one word")
        return (words[address] for address in range(depth))


def _strip_comments(text: str, in_comment: bool) -> tuple[str, bool]:
    """Remove // and /* */ comments from a line. Also returns whether a /* is still open."""
    kept: list[str] = []
    for piece in re.split(r"(\*/|/\*|//(?!\*))", text):
        if in_comment:
            in_comment = piece != "*/"
        elif piece == "//" or (piece == "/*" and kept and kept[-1].endswith("/")):
            return " ".join(kept).removesuffix("/"), False
        elif piece == "/*":
            in_comment = True
        else:
            kept.append(piece)
    return " ".join(kept), in_comment
