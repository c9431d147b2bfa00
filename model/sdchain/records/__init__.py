"""The immutable records that every other part reads: arrays, formats, specs and designs."""
