"""The CUDA source of stage 2."""
