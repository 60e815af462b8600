"""Run every validation in turn, which takes hours on two cores: ``python -m validation``."""

import subprocess
import sys

STUDIES = (
    "real_data",
    "jags",
    "calibration",
    "simulated",
    "outlook",
    "calving",
    "life_cycle",
    "chain",
)

if __name__ == "__main__":
    missed = []
    for name in STUDIES:
        print(f"\n== validation.{name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"validation.{name}"], check=False).returncode:
            missed.append(name)
    sys.exit(f"Missed a pass mark: {', '.join(missed)}" if missed else 0)
