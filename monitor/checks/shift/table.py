"""The detectors of one channel. A new one is a file beside this, and an entry here."""

from monitor.checks.shift.change_time import CHANGE_TIME
from monitor.checks.shift.glr import GLR
from monitor.checks.shift.sequential_em import SEQUENTIAL_EM

DETECTORS = {detector.name: detector for detector in (GLR, CHANGE_TIME, SEQUENTIAL_EM)}
