"""The language in which users write a rule: events as text, each with a formula for its rate.

`syntax` parses a formula and `formula` evaluates it. `words` lists the words that a rate may read,
`parameters` checks the user's own, and `rows` reads an event such as "cell empty -> empty cell".
`lowering` turns all of these into the `Model` that the solvers read, and `event_rule` holds the
rule itself.
"""
