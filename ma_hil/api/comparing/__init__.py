"""Run several optimizers for several trials: the job, its series of trials, and one trial."""
