"""The command line, which alone prints. Heavy imports stay inside commands, for a quick --help."""
