"""Translation between MNE objects and arrays."""
