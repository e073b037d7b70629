"""Plant small bugs in the library, one at a time, and count those that a test catches.

A site is an operator, a number or a call that can be changed, and a mutant is the
library with one site changed. A mutant that no test catches is a survivor. ``sites``
draws the mutants, ``recording`` finds which tests run each line, and ``running`` tries
those tests on a mutant. The change is made as the module is imported, in a forked
process, so no source file is ever written. It needs ``coverage``, and a system that
can fork.
"""
