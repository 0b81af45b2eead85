"""What each rule removed, and what the user should know, gathered over many sites."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from cloudflux.wording import counted, listing

Window = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Removal:
    """
    >>> print(Removal("le: quality below 0.5", 1200, "day", 1))
    le: quality below 0.5: removed 1,200 days at 1 site
    """

    rule: str
    values: int
    unit: str
    sites: int

    def __str__(self) -> str:
        amount, place = counted(self.values, self.unit), counted(self.sites, "site")
        return f"{self.rule}: removed {amount} at {place}"


class ScreeningLog:
    """Removals inside the job's period, and remarks that are worded once for all their sites."""

    def __init__(self, window: Window) -> None:
        self._window = window
        self._removed: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        self._notes: defaultdict[str, set[str]] = defaultdict(set)
        self._warnings: defaultdict[str, set[str]] = defaultdict(set)
        self.corrections: set[str] = set()  # those of `releases.CORRECTIONS` that changed a value

    def remove(self, site: str, rule: str, unit: str, times: np.ndarray) -> None:
        if count := int(((times >= self._window[0]) & (times < self._window[1])).sum()):
            self._removed[rule, unit][site] += count

    def note(self, subject: str, text: str) -> None:
        self._notes[text].add(subject)

    def warn(self, subject: str, text: str) -> None:
        self._warnings[text].add(subject)

    def add(self, other: "ScreeningLog") -> None:
        self.corrections |= other.corrections
        for key, counts in other._removed.items():
            self._removed[key].update(counts)
        for own, others in ((self._notes, other._notes), (self._warnings, other._warnings)):
            for text, subjects in others.items():
                own[text] |= subjects

    @property
    def removals(self) -> list[Removal]:
        return [
            Removal(rule, counts.total(), unit, len(counts))
            for (rule, unit), counts in self._removed.items()
        ]

    @property
    def notes(self) -> list[str]:
        return [f"{text} ({listing(sorted(names), 4)})" for text, names in self._notes.items()]

    @property
    def warnings(self) -> list[str]:
        return [f"{text} ({listing(sorted(names), 30)})" for text, names in self._warnings.items()]
