"""The formula language: tokens, precedence, functions and terms. It knows no study.

Text is cut into ``tokens`` and parsed into a tree (``syntax``). ``algebra`` expands a right side
into terms, ``binding`` settles what each name stands for, and ``evaluation`` computes the values
with the functions in ``library``. Start at ``formula``, which the rest of the package calls.
"""
