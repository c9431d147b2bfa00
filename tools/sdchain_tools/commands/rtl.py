from sdchain_hdl import Core, write_rtl

from ..core_options import DEFAULT_NAME, Arch, Interleave, Name, Order, Programmable, parse_order
from ..options import DesignPath, Force, Json, OutputDir, load_fixed_design
from ..terminal import print_facts, print_json


def command(
    design_path: DesignPath,
    output: OutputDir,
    name: Name = DEFAULT_NAME,
    arch: Arch = "stream",
    interleave: Interleave = 1,
    programmable: Programmable = False,
    order: Order = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Write a core's Verilog, data sheet, FuseSoC file and taps."""
    from sdchain_hdl.datasheet import describe_beat

    core = Core(
        load_fixed_design(design_path),
        name=name,
        arch=arch,
        interleave=interleave,
        programmable=programmable,
        order=parse_order(order),
    )
    files = write_rtl(core, output, inputs=[design_path], force=force)
    if json:
        facts = ("name", "arch", "interleave", "programmable", "latency", "lanes", "sample_bits")
        described = {fact: getattr(core, fact) for fact in facts}
        print_json("rtl", {**described, "design": core.design.fingerprint, "files": files})
        return
    print_facts(
        [
            ("Module", f"{name}, {'programmable ' * programmable}{arch} core"),
            ("Beat", describe_beat(core)),
            ("Latency", f"{core.latency} clocks"),
            ("Wrote", files[0]),
            *(("", file) for file in files[1:]),
        ]
    )
