"""The figures and the claims of Ascolani, Badoual and Deroulers (arXiv:1210.2492), recomputed."""
