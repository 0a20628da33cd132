"""The same run on arrays: no tasks and no messages, and the same queues in every round.

Start with `engine`, which has the loop over rounds. It asks `chooser` whether a control should run
in Python (`interpreted`) or in machine code (`compiled`, or `compiled_floods` for a plan).

A rule becomes machine code in three stages, and what cannot be compiled exactly stays in Python:

1. `translation` turns its function into a `program`, a list of simple steps. `bytecode` follows the
   function, and `operations`, `arithmetic` and `settings` say what it may do.
2. `rounds` writes a function that plays many rounds, in the language of the compiler LLVM, with the
   help of `builder`. `steps` writes the rule's steps into it, and `links` the loops over links,
   which read the map's tables. `torus_rows` has faster loops for a torus.
3. `machine` has LLVM compile that, and `cache` keeps the result on disk.

`tape` holds the arrays that the function fills, and `compiled` checks some against Python.
"""
