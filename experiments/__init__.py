"""The pipeline's stages, the checks of the paper's claims, and the benchmarks."""
