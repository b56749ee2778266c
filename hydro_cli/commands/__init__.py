"""The commands: `hydro NAME` runs the function `command` of the module NAME.

typer makes the flags from that function's parameters, and --help from its docstring. Heavy imports
go inside functions, so that --help and a refusal of the flags come at once.
"""
