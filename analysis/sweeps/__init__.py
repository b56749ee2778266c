"""Running a problem over many values of its settings, on one machine or on a cluster.

`design` reads what to vary, and `plan` turns that into points. `driver` runs them: `dispatch`
hands their `jobs` to a `cluster`, where each `worker` does its `tasks` in solver processes.
`folder` stores the outcomes, which `summary` and `dataset` read back.

Nothing is imported here, so that schedulers and workers load only the little that they need.
"""
