from pathlib import Path

import pytest

from sdchain import InputError
from sdchain_cosim.dut.filelists import expand


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IP", "ip")
    for name in ("top.v", "ip/a b.sv", "ip/pkg.sv", "ip/include/x.svh", "ip/top.v"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()


def test_nested_lists_with_comments_variables_folders_and_macros():
    Path("ip/ip.f").write_text('pkg.sv // first\r\n"a b.sv"\n+incdir+include\n/* top.v */ pkg.sv')
    Path("all.f").write_text('# all\n-F ${IP}/ip.f\n+define+FAST+NAME="x"\n-sv top.v\n')
    found = expand([Path("all.f")])
    assert list(map(str, found.files)) == ["ip/pkg.sv", "ip/a b.sv", "top.v"]
    assert (found.includes, found.defines) == ([Path("ip/include")], {"FAST": "1", "NAME": '"x"'})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-f ip.f", "includes itself"),
        ("$NOT_SET_HERE/a.v", "NOT_SET_HERE is not set"),
        ("absent.v", "neither beside the list"),
        ("top.v", "exists both"),
        ("-top x", "-top is not understood"),
        ("-f", "needs a value"),
    ],
)
def test_a_bad_list_is_refused(text, message):
    Path("ip/ip.f").write_text(text)
    with pytest.raises(InputError, match=message):
        expand([Path("ip/ip.f")])
