"""Pure kernels with `init` and `step`. They hold no host state and know no device."""
