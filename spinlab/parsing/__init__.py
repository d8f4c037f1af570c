"""Parse what people type and save: numbers, units, angles, formulas and files of potentials.

There are three groups of modules, and the first module of each is its entry point.

- Values: `units` and `numbers`.
- Formulas: `formula`, with its parser and its vocabulary.
- Files: `potential_file`, which reads a text table (its columns and their units) or a file of
  arrays (NumPy's or MATLAB's).
"""
