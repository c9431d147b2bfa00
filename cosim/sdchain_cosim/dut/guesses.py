"""The role that a port's name suggests."""

import re

from .sources import Port

# The first that fits a word of the name wins. A word may carry a stream's or a direction's letter.
_WORDS = {
    "clock_enable": "ce|cen|a?clk_?en(able)?|a?clk_?ena|clock_?en(able)?",
    "clock": "a?clk|clock|ck",
    "reset": "n?[as]?(rst|reset)[nb]?|clr|clear",
    "valid": "valid|vld|val|dv|stb|strobe",
    "ready": "ready|rdy",
    "last": "last|eo[pfv]|end",
    "first": "first|so[pfv]|start|sync",
    "overload": "overload|overflow|ovl|ovld|ovf|ovr|ov|sat|saturated|clip|clipped|user",
    "enable": "en|ena|enb|enable",
}
_ROLES = {
    "input": {
        **{word: word for word in ("clock", "clock_enable", "reset", "enable")},
        **{word: f"in_{word}" for word in ("valid", "last", "first")},
        "ready": "out_ready",
    },
    "output": {
        **{word: f"out_{word}" for word in ("valid", "last", "first")},
        "ready": "in_ready",
        "overload": "overload",
    },
}


def suggested_role(port: Port) -> str | None:
    """A role other than data, or "enable", which may be a valid or a clock enable."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|\W|\d+", "_", port.name).lower()
    for word, pattern in _WORDS.items():
        role = _ROLES.get(port.direction, {}).get(word)
        fits = port.bits == 1 or word == "overload"
        if role and fits and re.search(rf"(^|_)([tiodsm]|in|out)?({pattern})(in|out)?(_|$)", name):
            low = re.search(r"(rst|reset|clr|clear)_?(n|b|ni|l)(_|$)|(^|_)n_?a?(rst|reset)", name)
            return "reset_n" if role == "reset" and low else role
    return None
