import numpy as np
import pytest

from cosim_support import SMALL
from sdchain import InputError, modulate_fixed, save_design
from sdchain_cosim import check_dump
from sdchain_hdl import Core
from support import make_design, random_words

WORDS = random_words(SMALL, 8)


def samples(design=SMALL, words=WORDS):
    """(I, Q, overload, last) of each sample."""
    model = modulate_fixed(design, words)
    rows = zip(model.codes.reshape(-1, 2).tolist(), model.overload.ravel().tolist(), strict=True)
    return [(i, q, int(flag), int(n % 6 == 5)) for n, ((i, q), flag) in enumerate(rows)]


def lines(form, rows=None):
    return [
        form.format(n=n, i=i, q=q, o=o, l=last, data=q << 8 | i, li=2 * i - 4, lq=2 * q - 4)
        for n, (i, q, o, last) in enumerate(rows or samples())
    ]


def flagged():
    return [f"{last << 17 | o << 16 | q << 8 | i:05x}" for i, q, o, last in samples()]


@pytest.fixture
def check(tmp_path):
    def run(text, name="dump.csv", core=SMALL, signal=WORDS, encoding="utf-8", **options):
        (tmp_path / name).write_text("\n".join(text), encoding=encoding)
        return check_dump(core, tmp_path / name, signal=signal, **options)

    return run


def signal_tap(group=None, unknown=""):
    names = ", ".join(f"top|tdata[{bit}]" for bit in range(15, -1, -1))
    groups, header = ([f"{group} =, {names}"], f"{group}, {names}") if group else ([], names)
    return [
        "Groups:",
        *groups,
        "",
        "Data:",
        f"time unit: ns, {header}, ",
        f"0, {unknown}{'X, ' * 16}",
    ]


def bits(form=""):
    rows = zip(lines("{n}, " + form), lines("{data:016b}"), strict=True)
    return [f"{start}{', '.join(word)}, " for start, word in rows]


MTI = "// format=mti addressradix=d dataradix=d version=1.0 wordsperline=1 noaddress"
ALL, CODES = ("codes", "overload", "last"), ("codes",)
ILA = [
    "Sample in Buffer,TRIGGER,u/s_axis_tdata[31:0],u/m_axis_tdata[15:0],u/m_axis_tuser[0:0]",
    "Radix - UNSIGNED,UNSIGNED,HEX,BINARY,HEX",
]
FORMS = {
    "flagged words": ([], flagged(), {"name": "dump.hex"}, ALL),
    "bare words": (["// 0x00000000"], lines("{data:04x}"), {"name": "dump.txt"}, CODES),
    "unpadded words": ([], lines("{data:X}"), {"name": "dump.mem"}, CODES),
    "no header": ([], lines("{i} {q} {o} {l}"), {}, ALL),
    "spreadsheet": (["Q;I;tlast;tuser"], lines("{q};{i};{l};{o}"), {"encoding": "utf-16"}, ALL),
    "levels": (["time,level_i,level_q"], lines("{n}.5e-9,{li},{lq}"), {}, CODES),
    "prefixed": (["tb.dut.m_axis_tdata"], lines("0x{data:04X}"), {}, CODES),
    "constants": (["tdata\ttuser\ttlast"], lines("16'h{data:04x}\t1'b{o}\t1'b{l}"), {}, ALL),
    "decimal data": (["tdata"], lines("{data}"), {"radix": "dec"}, CODES),
    "analyser": (ILA, lines("{n},0,deadbeef,{data:016b},{o}"), {}, ("codes", "overload")),
    "by name": (["t,dac,i"], lines("{n},{data:04x},7"), {"columns": {"data": "dac"}}, CODES),
    "by number": ([], lines("{n},{q},{i}"), {"columns": {"code_i": "3", "code_q": "2"}}, CODES),
    "after a latency": (["i,q", "x,x", "0,0"], lines("{i},{q}"), {"skip": 2}, CODES),
    "prefixed words": ([], lines("0x{data:04x}"), {"name": "dump.txt"}, CODES),
    "Python's hex()": ([], lines("{data:#x}"), {"name": "dump.hex"}, CODES),
    "Python's bin()": ([], lines("{data:#b}"), {}, CODES),
    "prefixed flagged words": ([], [f"0X{word}" for word in flagged()], {}, ALL),
    "constant words": ([], lines("16'h{data:04x}"), {}, CODES),
    "VHDL literals": ([], lines('x"{data:04X}"'), {}, CODES),
    "names in words": (["M Axis Tdata"], lines("{data:04x}"), {}, CODES),
    "NumPy's savetxt": ([], lines("{i:.18e} {q:.18e}"), {}, CODES),
    "strengths": (["ns tdata tuser tlast"], lines("{n} 16'h{data:04x} St{o} '{l}'"), {}, ALL),
    "suffixed": (["tdata"], lines("{data:04X}h"), {}, CODES),
    "binary flagged words": ([], lines("{l}{o}{data:016b}"), {"radix": "bin"}, ALL),
    "ModelSim memory": ([MTI], lines("{data}"), {"name": "dump.mem"}, CODES),
    "header in a comment": (["# q i"], lines("{q} {i}"), {}, CODES),
    "a title": (["Run 7 of the DAC data", "i, q"], lines("{i}, {q}"), {}, CODES),
    "times with units": (["time tdata"], lines("{n}0 ns {data:04x}"), {}, CODES),
    "words in a spare column": (
        [f"{ILA[0]},state,note", f"{ILA[1]},HEX,ASCII"],
        lines('{n},0,?,{data:016b},{o},RESET,"Stream Beat, last"'),
        {},
        ("codes", "overload"),
    ),
    "words first, gaps last": (["who;tdata;why"], lines("dut out;{data:04x};"), {}, CODES),
    "a bus in slices": (["tdata[7:0],tdata[15:8]"], lines("{i:02x},{q:02x}"), {}, CODES),
    "SignalTap": (signal_tap("top|tdata[15..0]", "XXXX, "), bits("{data:04X}, "), {}, CODES),
    "SignalTap without groups": (signal_tap(), bits(), {}, CODES),
    "SignalTap in its stated radix": (
        [
            "Groups:",
            "tdata[15..0] =, tdata[15], unsigned dec",
            "Data:",
            "time unit: ns, tdata[15..0]",
        ],
        lines("{n}, {data}, "),
        {},
        CODES,
    ),
    "SignalTap under a legend": (
        [
            "Key, Name",
            "0, tdata",
            "1, tvalid",
            "Data:",
            "time unit: ns, tdata, tvalid",
            "0, XXXXh, X",
        ],
        lines("{n}, {data:04X}h, 1"),
        {},
        CODES,
    ),
    "a # in an unused cell": (["note,tdata,tvalid"], lines("beat #{n},{data:04x},1"), {}, CODES),
    "levels as bits": (
        ["Sample in Buffer,level_i[3:0],level_q[3:0]", "Radix - UNSIGNED,HEX,SIGNED"],
        [f"0,{(2 * i - 4) % 16:x},{2 * q - 4}" for i, q, _, _ in samples()],
        {},
        CODES,
    ),
    "ignored flag": (["i,q,last"], lines("{i},{q},0"), {"ignore": ["last"]}, CODES),
}


@pytest.mark.parametrize(("head", "body", "options", "fields"), FORMS.values(), ids=FORMS)
def test_each_form_passes_only_if_it_is_whole_and_right(check, head, body, options, fields):
    verdict = check([*head, *body], **options)
    assert (verdict.passed, verdict.samples, verdict.fields) == (True, 48, fields)
    assert len(verdict.notes) == 3 - len(fields)
    assert check([*head, *body[:-1]], **options).failure.kind == "missing"
    assert check([*head, *body, body[-1]], **options).failure.kind == "surplus"
    other = next(n for n, row in enumerate(samples()) if row[:2] != samples()[20][:2])
    wrong = check([*head, *body[:20], body[other], *body[21:]], **options)
    assert (wrong.passed, wrong.samples) == (False, 20)
    assert wrong.failure.message.startswith(f"line {len(head) + 21}: vector 3, antenna 2")


@pytest.mark.parametrize("text", [[], ["", "// nothing"], ["code_i,code_q"], ILA])
def test_an_empty_dump_fails(check, text):
    assert check(text).failure.kind == "missing"


@pytest.mark.parametrize("at", [0, 30, 47, 48])
@pytest.mark.parametrize(
    ("head", "form", "unknown"),
    [([], "{data:04x}", "0X02"), ([], "{i},{q}", "2,z"), (["tdata"], "{data:04x}", "xxxx")],
)
def test_x_and_z_fail_wherever_they_are(check, at, head, form, unknown):
    body = lines(form)
    body[at : at + 1] = [unknown]
    failure = check([*head, *body]).failure
    assert failure.kind == ("unknown" if at < 48 else "surplus")
    assert f"line {len(head) + at + 1}:" in failure.message


def test_an_unknown_digit_is_not_taken_for_a_prefix(check):
    body = lines("{data:04x}")
    at = next(n for n, line in enumerate(body) if line.startswith("00"))
    body[at] = "0x" + body[at][2:]
    assert check(["tdata", *body]).failure.kind == "unknown"


def test_only_rows_with_a_handshake_count(check):
    head, body = ["rst,tvalid,tready,tdata", "1,x,x,xxxx"], []
    for line in lines("0,1,1,{data:04x}"):
        body += ["0,0,1,xxxx", "0,1,0,ffff", line]
    assert check([*head, *body]).passed
    assert check([*head, "0,x,1,0000", *body]).failure.kind == "unknown"


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("i,q,overload", "{i},{q},0"),
        ("i,q,last", "{i},{q},0"),
        ("tdata", "{q:02x}f{i}"),
        ("tdata", "{i:02x}{q:02x}"),
    ],
)
def test_flags_and_high_bits_are_compared(check, head, form):
    assert check([head, *lines(form)]).failure.kind == "mismatch"


@pytest.mark.parametrize(
    ("head", "form", "flag", "options"),
    [
        ([], "{data}", "--radix dec", {"radix": "dec"}),
        ([], "{data:5}", "--radix dec", {"radix": "dec"}),
        ([], "{data:016b}", "--radix bin", {"radix": "bin"}),
        (["tdata"], "{data}", "--radix dec", {"radix": "dec"}),
        (["i q"], "{i:03b} {q:03b}", "--radix bin", {"radix": "bin"}),
        ([], "{data:08x}", "--column data=1", {"columns": {"data": "1"}}),
        ([], "{n} {data:04x}", "--column", {"columns": {"data": "2"}}),
        ([], "{n},{i},{q}", "--column", {"columns": {"code_i": "2", "code_q": "3"}}),
        (["i,q"], "{li},{lq}", "--column level_i", {"columns": {"level_i": "i", "level_q": "q"}}),
        (["tdata,o_vld"], "0000,0\n{data:04x},1", "valid=o_vld", {"columns": {"valid": "o_vld"}}),
        (["tdata,out_en"], "0000,0\n{data:04x},1", "=out_en", {"columns": {"valid": "out_en"}}),
        (["dac"], "{data:04x}", "--skip 1", {"skip": 1}),
        ([], "{i:02x}\n{q:02x}", "a byte wide", None),
        (["tdata"], "1{data:04x}", "does not fit the port's 16", None),
        ([], "# {data:04x}", "every line is a comment", None),
        ([], "t={n} out={data:04x}", "--column", None),
    ],
)
def test_a_misreading_is_not_blamed_on_the_core(check, head, form, flag, options):
    with pytest.raises(InputError, match=flag):
        check([*head, *lines(form)])
    assert not options or check([*head, *lines(form)], **options).passed


def test_a_misreading_hint_can_be_dismissed_and_never_fails_a_right_dump(check):
    body = lines("{data:04x},0")
    assert check(["tdata,crc_valid", *body]).passed
    assert not check(["tdata,crc_valid", *body[1:]], columns={"valid": "none"}).passed
    assert not check(["tdata,s_axis_tvalid", *body[1:]]).passed


def test_a_digit_that_is_always_unknown_is_no_prefix(check):
    assert check(lines("0x{i:02x}")).failure.kind == "unknown"
    assert check([f"{word[0]}x{word[2:]}" for word in flagged()]).failure.kind == "unknown"


def test_only_signaltap_has_rows_of_x_that_hold_no_sample(check):
    head, body = signal_tap(), bits()
    assert check([*head, *body[:9], head[-1], *body[9:]]).passed
    assert check(["time unit: ns,tdata,note", "0,XXXX,go", *lines("{n},{data:04x},")]).passed
    assert check([*head, body[0].replace("0, 0", "0, X", 1), *body]).failure.kind == "unknown"
    assert check(["time,tdata", "0,XXXX", *lines("{n},{data:04x}")]).failure.kind == "unknown"


def test_an_unreadable_cell_is_reported_before_an_x_in_the_same_row(check):
    head = ["time unit: ns,tvalid,tdata", "0,X,what?"]
    with pytest.raises(InputError, match="line 2: data is 'what"):
        check([*head, *lines("{n},1,{data:04x}")])


def test_rows_from_before_reset_are_not_blamed_on_the_core(check):
    table = ["tdata,tvalid", "xxxx,x", "xxxx,x", *lines("{data:04x},1")]
    with pytest.raises(InputError, match="--skip 2"):
        check(table)
    assert check(table, skip=2).passed
    assert check([table[0], *table[3:9], table[1], *table[9:]]).failure.kind == "unknown"


def test_words_of_another_packing_are_not_blamed_on_the_core(check):
    for radix in (None, "bin"):
        with pytest.raises(InputError, match="--radix"):
            check(lines("{q:03b}{i:03b}"), radix=radix)


def test_unknown_names_above_stated_radixes_are_listed(check):
    table = ["n,slot_0_axis_tdata,slot", "Radix - UNSIGNED,HEX,HEX", *lines("{n},{data:04x},Beat")]
    with pytest.raises(InputError, match="the columns are n, slot_0_axis_tdata"):
        check(table)
    assert check(table, columns={"data": "slot_0_axis_tdata"}).passed


def test_a_row_for_each_edge_of_the_clock(check):
    body = lines("1,1,xxxx\n0,1,ffff\n0,1,{data:04x}")
    assert check(["clk,aresetn,tdata", "0,0,xxxx", *body]).passed
    assert check(["clk,tdata", *lines("1,{data:04x}")]).passed


@pytest.mark.parametrize("name", ["text.csv", "prefix.txt", "signaltap.csv"])
def test_the_dumps_of_other_tools_pass(cli, shared, name):
    design, signal = shared / "files/design.json", shared / "files/signal.npy"
    run = cli("check", design, shared / "files" / name, "--signal", signal)
    assert (run.status, "base 16" in run.stderr) == (0, True)


def test_a_chain_dumps_a_vector_a_row(check):
    chain, rows = Core(SMALL, arch="chain"), np.reshape(samples(), (8, 6, 4))[:, ::-1]
    data = ["".join(f"{q:02x}{i:02x}" for i, q, _, _ in row) for row in rows]
    flags = [f"{int(''.join(map(str, row[:, 2])), 2):02x}" for row in rows]
    assert check(data, "dump.hex", chain).samples == 48
    table = ["tdata,tuser,tlast", *(f"{d},{f},1" for d, f in zip(data, flags, strict=True))]
    verdict = check(table, core=chain)
    assert (verdict.passed, verdict.fields) == (True, ("codes", "overload"))
    assert check(lines("{data:04x}")[:-1], core=chain).failure.kind == "missing"


def test_a_mismatch_deep_in_a_long_dump_is_located(check):
    words = random_words(SMALL, 11_000)
    body = lines("{data:04x}", samples(words=words))
    body[65_999] = "0909"
    mismatch = check(body, signal=words).failure.mismatch
    assert (mismatch.vector, mismatch.antenna, mismatch.actual.i) == (10_999, (5,), 9)


def test_a_known_mistake_is_named(check):
    taps = {tap.delay: (tap.re, -tap.im) for tap in SMALL.fixed.taps}
    failure = check(lines("{i},{q}", samples(make_design(taps, shape=(6,))))).failure
    assert any("conjugate" in suspect for suspect in failure.suspects)
    assert any(line.startswith("accumulator") for line in failure.model)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (["foo,bar", "1,2"], {}, "--column.*foo, bar"),
        (["a/tdata,b/tdata", "1,2"], {}, "both a/tdata and b/tdata"),
        (["i,q", "1,2"], {"columns": {"data": "dac"}}, "no column 'dac'"),
        (["i,q", "1,2"], {"columns": {"codes": "i"}}, "role must be one of"),
        (["i,q", "1,2", "1,2f"], {}, "line 3.*--radix"),
        (["i,q", "1,2.5e+00"], {}, "line 2: code_q"),
        (["i,q,last", "1,2,5"], {}, "line 2: last is 5"),
        (["i,q", "1,2", "1"], {}, "line 3"),
        (["00202", "40202"], {}, "line 2"),
        (["i,q", "1,2"], {"skip": -1}, "skip"),
        (["i,q", "1,2"], {"ignore": ["codes"]}, "overload or last"),
        (["i,q", "1,2"], {"signal": None}, "--vectors DIR or --signal FILE"),
    ],
)
def test_what_cannot_be_read_is_refused(check, text, options, message):
    with pytest.raises(InputError, match=message):
        check(text, **options)


def test_the_command_ends_with_the_verdict(cli, tmp_path):
    save_design(SMALL, "design.json")
    np.save("signal.npy", WORDS)
    command = "check", "design.json", "dump.hex", "--signal", "signal.npy"
    assert cli(*command).status == 2
    (tmp_path / "dump.hex").write_text("\n".join(flagged()))
    run = cli(*command)
    assert (run.status, run.stdout[:4]) == (0, "PASS")
    (tmp_path / "dump.hex").write_text("\n".join(flagged()[:6]))
    run = cli(*command, "--json")
    assert (run.status, run.json["passed"], run.json["samples"]) == (1, False, 6)
