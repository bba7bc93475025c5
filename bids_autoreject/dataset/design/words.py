"""What a task's names and descriptions say of the kind of experiment that it is."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .sifting import words


def _any_of(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})")


SLEEP = _any_of(r"a?sleep|nap\b|night|overnight|psg\b|polysomno|n?rem\b")
EYES_CLOSED = _any_of(r"(rest(ing)? ?)?(eyes? ?closed|closed ?eyes?|ec\b)")
EYES_OPEN = _any_of(r"(rest(ing)? ?)?(eyes? ?open|open ?eyes?|eo\b)")
STEADY_STATE = _any_of(r"ss[vas]e[pf]|assr|steady ?state|flicker|frequency ?tagg|\d+ ?hz\b")
# The effect is a change of power that lasts for seconds.
IN_POWER = _any_of(
    r"imager|imagin|motor|motion|movement|grasp|reach(ing)?\b|gait|walk|smr|erds?\b|"
    r"(visual ?)?working ?memory|retention|sternberg|arithmetic|heel ?strike"
)
# The response is over within a second, however long the wait for the next trial.
BRIEF = _any_of(
    r"odd ?ball|p ?3(00|[ab])?\b|n ?(170|400|2 ?pc)\b|mmn|mismatch|erps?\b|evoked|[va]eps?\b|"
    r"flanker|go ?no ?go|stroop|rsvp|gambling|reinforcement|reward"
)
# The response comes within milliseconds, and lies far above 40 Hz.
QUICK = _any_of(
    r"s?seps?\b|abr\b|brain ?stem|(median|tibial) ?nerve|tms|ccep|spes|electrical ?stim"
)
RESPONSE = _any_of(r"resp|button|key ?press|press|click|answer")


@dataclass(frozen=True)
class Wording:
    """A task's words: its own name and description, and those of its conditions."""

    of_name: str = ""
    of_description: str = ""
    of_conditions: str = ""
    of_commonest: str = ""
    """The words of the condition that has the most rows."""

    @classmethod
    def of(
        cls, names: Iterable[object], description: object, conditions: Sequence[Iterable[object]]
    ) -> "Wording":
        """Gather the words of any texts, the commonest condition's first.

        What is no text is left out.
        """

        def joined(texts: Iterable[object]) -> str:
            return " | ".join(words(text) for text in texts if isinstance(text, str))

        each = list(map(joined, conditions))
        return cls(joined(names), joined([description]), " | ".join(each), next(iter(each), ""))

    @property
    def rates(self) -> list[float]:
        """The frequencies that the conditions name, as in ``15Hz``."""
        return [float(rate) for rate in re.findall(r"\b(\d+) ?hz", self.of_conditions)]

    def find(self, kind: re.Pattern[str], *, in_conditions: bool = True) -> str | None:
        """The first such word, in full."""
        # A task with a few pulses among its trials is not one of stimulation.
        conditions = self.of_commonest if kind is QUICK else self.of_conditions
        text = f"{self.of_name} | {self.of_description} | {conditions * in_conditions}"
        match = kind.search(text)
        return match[0] + re.split(r"\W", text[match.end() :], maxsplit=1)[0] if match else None
