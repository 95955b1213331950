"""Have the workers survey a file's parts, for transforms/intake/inference/ to judge."""
