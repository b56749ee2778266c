"""The lattice equations of the cluster closure, which keeps distant pairs and larger clusters."""
