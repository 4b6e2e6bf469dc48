"""The simulated cruise that the demo runs on. README.md says what each file is."""

from pathlib import Path

FOLDER = Path(__file__).parent
CRUISE = FOLDER / "cruise"
CRUISE_ANSWERS = FOLDER / "cruise-answers.csv"
KP = FOLDER / "celestrak-1991.txt"
NETWORK = FOLDER / "network"
