"""Writes the harness in VHDL-93.

Ports are connected one scalar element at a time, so the harness does not need their type names.
"""

from collections.abc import Iterator, Mapping, Sequence

from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.dut.sources import Port

from .wiring import TOP, Bit, Wiring, runs

_TEMPLATE = """\
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity {name} is
  port (
    clk : in std_logic;
    drive : in std_logic_vector({drive} downto 0);
    seen : out std_logic_vector({seen} downto 0);
    bus_drive : in std_logic_vector({bus_drive} downto 0);
    bus_seen : out std_logic_vector({bus_seen} downto 0)
  );
end entity;

architecture wiring of {name} is
  type rows is array (0 to {last_step}) of std_logic_vector({held} downto 0);
  constant steps : rows := ({steps});
  signal age : natural range 0 to {last_step} := 0;
  signal held, flips : std_logic_vector({held} downto 0);
{signals}
begin
  -- age counts the clocks since the reset, and selects the step of the set-up.
  held <= steps(age) xor flips when drive(0) = '0' else steps(0) xor flips;

  -- Inputs change 1 ns after the edge, so that delta delays on the core's clock cause no race.
  process (clk) begin
    if rising_edge(clk) then
      if drive(0) = '1' then
        age <= 0;
      elsif age < {last_step} then
        age <= age + 1;
      end if;
{registers}
    end if;
  end process;

  dut : entity work.{top}{generics}
    port map (
{connections}
    );
{assignments}
end architecture;
"""


def harness(
    interface: Interface, top: str, parameters: Mapping[str, str], *, name: str = TOP
) -> str:
    """The entity `name` around an instance `dut` of `top`."""
    wiring = Wiring(interface)
    held = max(wiring.held_bits, 1)
    generics = ", ".join(f"{key} => {value}" for key, value in parameters.items())
    registers = [
        f"{line} after 1 ns;"
        for port, bits in wiring.inputs.items()
        for line in _slice_assignments(wiring.signals[port], bits)
    ]
    assignments = [
        *(line for port in wiring.ports for line in _conversions(wiring, port)),
        *_slice_assignments("flips", wiring.held_flips or [Bit("", 0)]),
        *_slice_assignments("seen", wiring.seen, "to_X01"),
        *_slice_assignments("bus_seen", wiring.bus_seen, "to_X01"),
    ]
    connections = (pair for port in wiring.ports for pair in _connections(wiring, port))
    return _TEMPLATE.format(
        name=name,
        top=top,
        drive=wiring.drive_bits - 1,
        seen=len(wiring.seen) - 1,
        bus_drive=wiring.bus_drive_bits - 1,
        bus_seen=len(wiring.bus_seen) - 1,
        held=held - 1,
        last_step=len(wiring.held_rows) - 1,
        steps=",\n    ".join(f'"{row:0{held}b}"' for row in wiring.held_rows),
        signals="\n".join(
            f"  {line};" for port in wiring.ports for line in _declarations(wiring, port)
        ),
        registers="\n".join(f"      {line}" for line in registers),
        generics=f"\n    generic map ({generics})" if generics else "",
        connections=",\n".join(f"      {formal} => {actual}" for formal, actual in connections),
        assignments="\n".join(f"  {line};" for line in assignments),
    )


def _slice_assignments(target: str, bits: Sequence[Bit], function: str = "") -> Iterator[str]:
    end = len(bits)
    for (signal, low, inverted), count in runs(bits):
        source = f"{'not ' if inverted else ''}{signal}({low + count - 1} downto {low})"
        if function:
            source = f"{function}({source})"
        constant = f"(others => '{low}')"
        yield f"{target}({end - 1} downto {end - count}) <= {source if signal else constant}"
        end -= count


def _declarations(wiring: Wiring, port: Port) -> Iterator[str]:
    name, span = wiring.signals[port], f"({port.bits - 1} downto 0)"
    if name != "clk":
        start = f' := "{wiring.initial(port):0{port.bits}b}"' if port in wiring.inputs else ""
        yield f"signal {name} : std_logic_vector{span}{start}"
    left, right = port.limits
    limits = f" range {left} {'to' if left < right else 'downto'} {right}" if port.bits < 32 else ""
    kinds = {"bit": f"bit_vector{span}", "boolean": "boolean", "integer": f"integer{limits}"}
    if port.scalar != "logic":
        yield f"signal typed_{name} : {kinds[port.scalar]}"


def _conversions(wiring: Wiring, port: Port) -> Iterator[str]:
    """Conversions between the harness's std_logic_vector and a port of another type."""
    name, numeric_type = wiring.signals[port], "signed" if port.signed else "unsigned"
    typed, is_input = f"typed_{name}", port not in wiring.outputs
    if name == "clk" and port.scalar == "bit":
        yield f"{typed}(0) <= to_bit(clk)"
    elif port.scalar == "bit":
        yield f"{typed} <= to_bitvector({name})" if is_input else f"{name} <= to_X01({typed})"
    elif port.scalar == "boolean":
        yield f'{typed} <= {name} = "1"' if is_input else f'{name} <= "1" when {typed} else "0"'
    elif port.scalar == "integer" and is_input:
        # Random idle data may be out of range, and must not fail a bound check in the harness.
        value, (low, high) = f"to_integer({numeric_type}({name}))", sorted(port.limits)
        within = (
            f" when {value} >= {low} and {value} <= {high} else {low}" if port.bits < 32 else ""
        )
        yield f"{typed} <= {value}{within}"
    elif port.scalar == "integer":
        yield f"{name} <= std_logic_vector(to_{numeric_type}({typed}, {port.bits}))"


def _connections(wiring: Wiring, port: Port) -> Iterator[tuple[str, str]]:
    signal = ("typed_" if port.scalar != "logic" else "") + wiring.signals[port]
    if signal == "clk" or port.scalar in ("boolean", "integer"):
        yield port.formals[0], signal
    else:
        yield from ((formal, f"{signal}({bit})") for bit, formal in enumerate(port.formals))
