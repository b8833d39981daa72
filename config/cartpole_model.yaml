# The simulated cart-pole about its upright: cart, pole, and their rates. C picks the two encoders.
A: [[0, 0, 1, 0], [0, 0, 0, 1], [0, -1.962, 0, 0], [0, 23.544, 0, 0]]
B: [[0], [0], [1], [-2]]
C: [[1, 0, 0, 0], [0, 1, 0, 0]]
