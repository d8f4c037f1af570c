"""Bogoliubov modes of a stationary state. Start at `driver.excitations`.

`stationary_state` polishes the state, and `hessian` linearises about it. `blocks` splits the
eigenproblem, `spectrum` runs `davidson` in each block, and `modes` holds the result.
"""
