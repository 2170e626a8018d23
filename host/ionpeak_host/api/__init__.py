"""A function for each command, in a module of its name. `job` has what they share.

Each takes files or what other functions returned, prints nothing, and gives a result with its
`warnings` and its `provenance`. A flag of the command is a keyword of the function.
"""
