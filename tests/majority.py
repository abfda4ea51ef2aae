"""Test a claim that holds for most random draws, but not for every one."""


def assert_for_most_seeds(check, seeds):
    """`check(seed)` must pass for more than half of the seeds 0 to `seeds` - 1.

    It stops as soon as the majority is known. For a check that fails in 5, 10 or 15% of all draws,
    3, 5 or 9 seeds keep the chance of a false failure under 1%. What must hold in every draw, such
    as a limit or a budget, does not belong in `check`.
    """
    passes = 0
    failures = []
    for seed in range(seeds):
        try:
            check(seed)
        except AssertionError as error:
            failures.append(f"seed {seed}: {error}")
        else:
            passes += 1
        if 2 * passes > seeds:
            return
        if 2 * len(failures) >= seeds:
            break
    raise AssertionError("the check failed for most seeds:\n" + "\n".join(failures))
