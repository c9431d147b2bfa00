"""The modulators as SIMD kernels, which equal the reference model."""
