"""The work of each command, in a module that has the command's name. Their flags are declared in `jobs.cli`.

The other modules hold what commands share: `arguments`, `output`, `record_tables`, `files`, `marks`, `levels`,
`compiling` and `process`.
"""
