"""Files as plain values: text, masks, rates and NetCDF. Nothing here knows the model."""
