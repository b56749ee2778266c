"""Round reservoirs: the PDEs solved along one radius, the *ray*, wherever that is accurate."""
