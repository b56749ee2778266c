"""Round reservoirs: the PDEs solved along one radius, wherever that is accurate."""
