"""Running a problem over many values of its settings, on one machine or on a cluster.

A problem is a rule for the cells' jumps, a geometry and the settings of a run. Each combination of
values is a *point*. It is solved, and then *classified*: the exponents with which its profiles
scale in time are measured, and tell the kind of interaction between the cells. The modules, in the
order in which a sweep uses them:

    driver       the function `sweep`, which calls the others
    design       reads which settings to vary, and over which values
    keys         tells which setting or parameter a name stands for
    plan         builds the problem at each point
    naming       names a point by a hash of its problem, with formulas as `formula_text` spells them
    version      tells which format of folder the points need
    folder       stores the points' results, and knows which are finished
    computation  computes the unfinished points, and estimates the time left
    cluster      starts or reaches a dask cluster
    jobs         splits a point into tasks, and adds up their replies
    dispatch     sends the tasks to the cluster
    worker       runs on a dask worker, and hands each task to a solver process
    solver_main  is the main program of that process
    tasks        solves and classifies, in that process, and takes the means of `densities`
    messages     defines what is sent back
    summary      writes summary.csv
    dataset      reads a folder as an xarray dataset, with the lazy arrays of `fields`
    figure       draws that dataset's exponents and classes, and `density_figure` its densities,
                 from the rows of `point_table` and on the axes of `axes`

Nothing is imported here, so that schedulers and workers load only the little that they need.
"""
