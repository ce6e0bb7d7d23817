"""The subcommands, one to a module, which `cli` finds.

Each has a docstring for its help, `add_arguments(parser)` and `execute(arguments, ranks)`. It imports the rest of the
package inside `execute`, so that --help is quick and starts no MPI.
"""
