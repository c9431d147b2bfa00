-- A modulator for ../own_core/design.json that takes LANES antennas a clock.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity lane_modulator is
  generic (LANES : positive := 4);
  port (
    clk       : in  std_logic;
    rst_n     : in  std_logic;
    ce        : in  std_logic;
    din_valid : in  std_logic;
    din_last  : in  std_logic;
    -- s12.8 for each lane, the first antenna lowest
    din_re    : in  signed(12 * LANES - 1 downto 0);
    din_im    : in  signed(12 * LANES - 1 downto 0);
    dac_valid : out std_logic;
    dac_last  : out std_logic;
    -- four unit cells for each DAC
    therm_re  : out unsigned(4 * LANES - 1 downto 0);
    therm_im  : out unsigned(4 * LANES - 1 downto 0);
    clipped   : out std_logic_vector(LANES - 1 downto 0)
  );
end entity;

architecture rtl of lane_modulator is
  -- The accumulator has 14 fraction bits: 6 of the taps and 8 of the residues.
  constant ONE : integer := 2 ** 14;
  constant G1_RE : integer := -59;
  constant G1_IM : integer := -54;
  constant G3_RE : integer := -16;
  constant G3_IM : integer := 21;

  subtype residue is integer range -256 to 255;
  type residues is array (1 to 3) of residue;
  signal past_re, past_im : residues;

  procedure quantize(acc : in integer; cells : out unsigned(3 downto 0); rest : out residue) is
    variable level, rounded : integer;
    variable error : signed(19 downto 0);
  begin
    level := -4;
    for k in 0 to 3 loop
      cells(k) := '0';
      if acc >= (2 * k - 3) * ONE then
        cells(k) := '1';
        level := 2 * k - 2;
      end if;
    end loop;
    error := to_signed(acc - level * ONE, 20);
    rounded := to_integer(error(19 downto 6));
    if error(5) = '1' and (error(6) = '1' or error(4 downto 0) /= 0) then
      rounded := rounded + 1;
    end if;
    if rounded > 255 then rounded := 255; elsif rounded < -256 then rounded := -256; end if;
    rest := rounded;
  end procedure;
begin
  process (clk)
    variable re, im : residues;
    variable acc_re, acc_im : integer;
    variable new_re, new_im : residue;
    variable cells : unsigned(3 downto 0);
  begin
    if rising_edge(clk) then
      if ce = '1' then
        dac_valid <= din_valid;
        dac_last <= din_last;
      end if;
      if ce = '1' and din_valid = '1' then
        re := past_re;
        im := past_im;
        for n in 0 to LANES - 1 loop
          acc_re := 64 * to_integer(din_re(12 * n + 11 downto 12 * n))
                    - (G1_RE * re(1) - G1_IM * im(1) + G3_RE * re(3) - G3_IM * im(3));
          acc_im := 64 * to_integer(din_im(12 * n + 11 downto 12 * n))
                    - (G1_RE * im(1) + G1_IM * re(1) + G3_RE * im(3) + G3_IM * re(3));
          quantize(acc_re, cells, new_re);
          therm_re(4 * n + 3 downto 4 * n) <= cells;
          quantize(acc_im, cells, new_im);
          therm_im(4 * n + 3 downto 4 * n) <= cells;
          clipped(n) <= '0';
          if acc_re > 5 * ONE or acc_re < -5 * ONE or acc_im > 5 * ONE or acc_im < -5 * ONE then
            clipped(n) <= '1';
          end if;
          re := new_re & re(1 to 2);
          im := new_im & im(1 to 2);
        end loop;
        if din_last = '1' then
          re := (others => 0);
          im := (others => 0);
        end if;
        past_re <= re;
        past_im <= im;
      end if;
      if rst_n = '0' then
        dac_valid <= '0';
        past_re <= (others => 0);
        past_im <= (others => 0);
      end if;
    end if;
  end process;
end architecture;
