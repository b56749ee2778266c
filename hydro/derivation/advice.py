"""The remedy that ends a message about a problem on which a closure fails.

A closure neglects some correlations between cells. The automaton simulates the cells themselves,
and with the scheme "sliced" it does so in continuous time, as the master equation assumes.
"""

USE_AUTOMATON = 'Simulate them with the automaton: engine = "ca" and scheme = "sliced".'
