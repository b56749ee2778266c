"""The remedy that every message about a closure's failure ends with."""

USE_AUTOMATON = 'Simulate them with the automaton: engine = "ca" and scheme = "clock".'
