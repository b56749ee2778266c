"""Running a problem over many values of its settings, on one machine or on a cluster.

`design` reads what to vary, and `plan` turns that into points. `driver` runs them: `dispatch`
hands them to a `cluster`, each of whose `slots` keeps a `calculator` process for its `tasks`.
`folder` stores the outcomes, which `summary` and `dataset` read back.

Nothing is imported here, so that schedulers and workers load only the little that they need.
"""
