"""Time the individual-based bootstrap: 1,000 populations, each refitted for both sexes.

Run as ``python -m benchmarks.bootstrap``. It exits with 1 if the target is missed.
"""

import sys
import time

from resight import demography
from resight._core.bundled import DATA

TARGET_SECONDS = 30
REPLICATES = 1000
# Growth, starting size and birth probability, from Stolen & Barlow (2003).
DESIGNS = ((0.0, 300, 0.37), (0.046, 200, 0.56))


def main() -> int:
    files = [DATA / "tables" / f"stolen2003_table{name}.csv" for name in ("3_females", "2_males")]
    missed = False
    for r, animals, birth_probability in DESIGNS:
        female, male = (demography.fit_siler(file, r=r).curve for file in files)
        wall, cpu = time.perf_counter(), time.process_time()
        demography.bootstrap_siler(
            female,
            male,
            animals=animals,
            carcasses=(78, 125),
            r=r,
            birth_probability=birth_probability,
            replicates=REPLICATES,
            seed=1,
        )
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        slow = wall >= TARGET_SECONDS
        missed |= slow
        print(
            f"{REPLICATES:,} bootstrap refits of both sexes at r = {r:g}: {wall:.1f} s "
            f"({cpu:.1f} s of CPU); target under {TARGET_SECONDS} s: {'MISSED' if slow else 'met'}"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
