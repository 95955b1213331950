"""Shards: the files of one bank, or of banks that share a file. Each is stored on its own."""
