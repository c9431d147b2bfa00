-- The example with lanes behind a record and arrays, in VHDL-93 only.
library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all;
package types is
  type words is array (0 to 3) of signed(11 downto 0);
  type cells is array (3 downto 0) of unsigned(3 downto 0);
  type beat is record
    valid, last : std_logic; re, im : words;
  end record;
end;
library ieee; use ieee.std_logic_1164.all; use ieee.numeric_std.all; use work.types.all;
entity Top is generic (FAST : boolean := false); port (Clock, Reset : in std_logic; S : in beat; Dac_I, Dac_Q : out cells; O_Valid : out std_logic; Count : out natural); end;
architecture a of Top is
  signal xr, xi : signed(47 downto 0); signal yr, yi : unsigned(15 downto 0); signal rn : std_logic;
  constant force : boolean := true; -- a keyword in 2008
begin
  rn <= not Reset; Count <= 3;
  g : for n in 0 to 3 generate
    xr(12*n+11 downto 12*n) <= S.re(n); xi(12*n+11 downto 12*n) <= S.im(n);
    Dac_I(n) <= yr(4*n+3 downto 4*n); Dac_Q(n) <= yi(4*n+3 downto 4*n);
  end generate;
  u : entity work.lane_modulator port map (Clock, rn, '1', S.valid, S.last, xr, xi, O_Valid, open, yr, yi, open);
end;
