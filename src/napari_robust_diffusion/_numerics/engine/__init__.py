"""What all kernels share: blocks, steps, scratch memory and compiling."""
