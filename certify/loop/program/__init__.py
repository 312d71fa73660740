"""A controller as the very operations that a computer performs. Sound by proofs/rounding.md.

At each step a program forms its operands from the readings. Then it finds each demand v and each next state as one
row: a sum of products over (state, operands), plus a bias. It clamps v to give u. That is a linear law and a clip, plus
errors that are bounded while the signals are in range. The coefficients are those of the `ideal` controller, rounded;
only the scaling is the designer's choice. The operands are, in this order:

    e   for each reading: y − r where the output is tracked, and else y less the operating point
    w   for each set point, if the law has a feedforward: r less the operating point
    c   for each input, if the law has anti-windup: u − v. Only the next states read it

`base` has what all number types share: the operands, the rows, and the channel that carries the errors into the loop.
`integers` and `floats` each round the rows, and bound the errors and the ranges, for their types.
"""

from certify.loop.program.base import DoesNotFit, Program, Row
from certify.loop.program.floats import ERROR_BITS, FLOAT_LIMITS, FloatProgram
from certify.loop.program.integers import IntegerProgram

__all__ = ["ERROR_BITS", "FLOAT_LIMITS", "DoesNotFit", "FloatProgram", "IntegerProgram", "Program", "Row"]
