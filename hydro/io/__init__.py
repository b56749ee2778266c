"""Files as plain values: text, masks, rates and NetCDF. Nothing here knows the model.

A mask is a user's map of the lattice, which marks each site as free, a source of cells, a sink or a
wall. `mask_file` reads one. `rate_file` reads a table of the rates at which a cell jumps, and
`netcdf` a saved solution. `sheets` makes rows of text of any table, and `files` holds the safe ways
to read and write that they share.
"""
