"""The example specs that ship inside the package."""

from importlib.resources import files

from sdchain import InputError


def example_specs() -> dict[str, str]:
    """The text of each example, by name."""
    entries = sorted((files("sdchain_tools") / "examples").iterdir(), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".toml"): entry.read_text("utf-8") for entry in entries}


def example_spec(name: str) -> str:
    examples = example_specs()
    if name not in examples:
        raise InputError(f"there is no example {name!r}; choose from {', '.join(examples)}")
    return examples[name]
