"""The immutable records that the other packages share: arrays, formats, specs and designs."""
