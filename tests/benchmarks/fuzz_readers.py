"""Import damaged files for a while: python -m tests.benchmarks.fuzz_readers [CPU_SECONDS] [SEED]

The time is this process's own, without the children that probe HDF5 files.
"""

import faulthandler
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from tests.fuzzing import trials

if __name__ == "__main__":
    seconds, seed = (int(each) for each in [*sys.argv[1:], *("180", "0")[len(sys.argv) - 1 :]])
    folder, outcomes, slowest = Path(tempfile.mkdtemp(prefix="fuzz-")), Counter(), (0.0, "")
    faulthandler.enable()
    while time.process_time() < seconds:
        seed, last = seed + 1, None
        try:
            for name, outcome in trials(folder, seed, 500):
                faulthandler.dump_traceback_later(120, exit=True)  # a hang
                outcomes[outcome] += 1
                slowest = max(slowest, (time.process_time() - (last or time.process_time()), name))
                last = time.process_time()
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in place if "site-packages" not in frame.filename][-1]
            outcomes[f"{error!r:.100} at {Path(place.filename).name}:{place.lineno}"] += 1
            shutil.copy(folder / "damaged", folder / f"failed-{seed}")
    print(*(f"{count:8} {outcome}" for outcome, count in outcomes.most_common()), sep="\n")
    print(f"slowest: {slowest[0]:.2f} s, {slowest[1]}; files that failed are in {folder}")
