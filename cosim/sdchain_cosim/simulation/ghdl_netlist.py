"""Repairs the Verilog that `ghdl --synth` writes, in which GHDL 2.0 gets several cells wrong."""

import re

_WORD = r"([\w']+)"
_SIGNED = rf"\$signed\({_WORD}\)"

# Each is a pattern and its replacement. Later releases of GHDL write none of the patterns.
_REPAIRS = (
    # An arithmetic shift is written as a logical one.
    (rf"{_SIGNED} >> ", r"$signed(\1) >>> "),
    # Signed division, remainder and modulo are written as unsigned ones.
    (rf"= {_WORD} ([/%]) {_WORD}; // s(?:div|rem)", r"= $signed(\1) \2 $signed(\3);"),
    (
        rf"= {_WORD} % {_WORD}; // smod",
        r"= $signed(\1) % $signed(\2) + ($signed(\1) % $signed(\2) != 0 && "
        r"($signed(\1) < 0) != ($signed(\2) < 0) ? $signed(\2) : 0);",
    ),
    # The absolute value, and the signed minimum and maximum, are written in VHDL.
    (
        rf"(\w+) <= std_logic_vector\(abs {_SIGNED}\);",
        r"assign \1 = $signed(\2) < 0 ? -\2 : \2;",
    ),
    (rf"(\w+) <= {_WORD} when (.+) else {_WORD};", r"assign \1 = \3 ? \2 : \4;"),
)
_CASE_WITHOUT_DEFAULT = re.compile(r"( +\d+'b[01]+: (\w+) <= [^;]+;\n)(?= *endcase)")


def lacks_defaults(verilog: str) -> bool:
    """Whether a `case` has lost the value of VHDL's `when others`."""
    return _CASE_WITHOUT_DEFAULT.search(verilog) is not None


def repaired(verilog: str, vhdl: str) -> str | None:
    """The modules in GHDL's output, or None if a lost default cannot be restored.

    `vhdl` is the same netlist as VHDL, which has the same names and keeps the defaults.
    """
    modules = re.findall(r"^module .*?^endmodule\n?", verilog, re.DOTALL | re.MULTILINE)
    text = "".join(modules)
    for pattern, replacement in _REPAIRS:
        text = re.sub(pattern, replacement, text)
    selections = re.findall(r"select (\w+) <=\n(?:[^;\n]*,\n)* *([^;\n]+) when others;", vhdl)
    defaults = {net: _as_verilog(value) for net, value in selections}
    if not all(defaults.get(net) for _, net in _CASE_WITHOUT_DEFAULT.findall(text)):
        return None
    return _CASE_WITHOUT_DEFAULT.sub(
        lambda case: f"{case[1]}      default: {case[2]} <= {defaults[case[2]]};\n", text
    )


def _as_verilog(value: str) -> str | None:
    """A net's name or a VHDL constant, in Verilog."""
    if bits := re.fullmatch(r"""["']([01XZ]+)["']""", value):
        return f"{len(bits[1])}'b{bits[1]}"
    if aggregate := re.fullmatch(r"\((\d+) downto 0 => '([01XZ])'\)", value):
        return f"{{{int(aggregate[1]) + 1}{{1'b{aggregate[2]}}}}}"
    return value if re.fullmatch(r"\w+", value) else None
