"""Whether the room has changed under a job, told from the measurements that it takes anyway."""
