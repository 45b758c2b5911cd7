"""Files and output: tables, plots and text here, the formats of other codes in `codes`, HDF5 in `saving`."""
