"""The estimator of every power, SINR and rate that is reported.

A measured channel is the true one plus noise, so its square is too large by the noise variance.
The estimator combines the repeats (`combining`), subtracts that variance (`sinr`), and takes
logarithms last: for the repeats of one pose (`pose`), or for many single rows (`series`).
Optimizers do not use it. They only rank poses, with `channel.objectives`.
"""
