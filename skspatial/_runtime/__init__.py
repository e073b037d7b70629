"""How the library behaves in the caller's process.

``kernels`` compiles the inner loops, some of them with ``vectors``. ``parallel`` runs
long work as tasks, ``memory`` says how much it may take, and ``shared`` spares the
parts of one job from building a thing twice. ``warning`` points our warnings at the
user's line.
"""
