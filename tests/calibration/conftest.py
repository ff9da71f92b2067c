import sys
from pathlib import Path

# The name `calibration` is taken by a folder at the top, so the shared trials are imported from beside the tests.
sys.path.insert(0, str(Path(__file__).parent))
