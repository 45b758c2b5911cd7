"""The files of other codes, and tables of lines."""
