"""One module a file format. Each opens a file as a table of cells that are not yet parsed."""
