"""The automaton for any rule, with one replica in each bit of a word (multi-spin coding).

A *replica* is one random run. A *word* holds one bit for each of up to 256 replicas, its *lanes*,
and each site has one word for each species. All replicas of a word make their attempts at the same
places, so that one bitwise instruction serves them all. Each has a random number of its own for the
outcome, and each is exactly the process of the master equation.

| File | Its job |
|---|---|
| `options.py` | What may happen in one attempt, and for which random numbers |
| `places.py` | Where on the grid attempts are made |
| `circuit.py`, `gates.py` | One attempt as Boolean operations |
| `machine_code.py` | That circuit, compiled |
| `memory.py` | Where the compiled code finds each word |
| `random_bits.py` | The random numbers, as bits |
| `window.py` | Leaving out the empty space ahead of a front |
| `kernel.py` | The loop in time |
| `sampling.py` | Putting those together, and running one word |
| `counting.py` | Counting a word's cells and pairs |
| `words.py`, `jackknife.py`, `automaton.py` | The ensemble of independent words, and its errors |
"""
