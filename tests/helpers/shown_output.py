"""The examples of a page of the manual, and whether they print what the page shows.

A page shows an example's output in a `text` block straight after it, or in comments that end a Python example. That
must be all of its standard output, after the end of its standard error. Words and numbers must be the same, apart from
spacing and from times in seconds. What is sampled differs between runs, machines and releases, even with a seed, so a
comment after the output names it by a regular expression:

    <!-- varies by 5%: rate .* -->     Numbers in the matching text may be that much larger or smaller. Allow about five
                                       standard errors. The first comment that matches counts.
    <!-- varies freely: ^[01]+ -->     The matching text is not compared.

A cell of a notebook lists such comments in its metadata, under "comparison".
"""

import dataclasses
import decimal
import re

_EXAMPLE = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>(?s:.*?))^```\n"
    r"(?:\s*^```text\n(?P<block>(?s:.*?))^```\n)?"
    r"(?P<comments>(?:\s*^<!-- varies .* -->\n)*)",
    re.M,
)
_RULE = re.compile(r"<!-- varies (?:by ([\d.]+)%|freely): (.*) -->")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_SECONDS = r"\b[\d.]+ s\b"


@dataclasses.dataclass(frozen=True)
class Example:
    language: str
    code: str
    # Empty if the page shows no output.
    shown: str
    free_patterns: list[str]
    # Each pattern with the factor by which its numbers may differ.
    varying_patterns: list[tuple[str, float]]

    def difference(self, stdout, stderr):
        """The first way in which this output is not the one shown, or None."""
        shown, printed = self._lines(self.shown), self._lines(stdout)
        if missing := max(0, len(shown) - len(printed)):
            printed = self._lines(stderr)[-missing:] + printed
        if len(shown) != len(printed):
            return f"The page shows {len(shown)} lines, and the example printed {len(printed)}."
        for shown_line, printed_line in zip(shown, printed, strict=True):
            if not self._lines_agree(shown_line, printed_line):
                return f"The page shows '{shown_line}', and the example printed '{printed_line}'."
        return None

    def _lines(self, text):
        text = "".join(" ".join(line.split()) + "\n" for line in text.splitlines())
        for pattern in (*self.free_patterns, _SECONDS):
            text = re.sub(pattern, "", text, flags=re.M)
        return text.splitlines()

    def _lines_agree(self, shown, printed):
        if _NUMBER.sub("#", shown) != _NUMBER.sub("#", printed):
            return False
        pairs = zip(_NUMBER.finditer(shown), _NUMBER.findall(printed), strict=True)
        return all(_numbers_agree(own[0], other, self._factor_at(shown, own.start())) for own, other in pairs)

    def _factor_at(self, line, position):
        for pattern, factor in self.varying_patterns:
            if any(match.start() <= position < match.end() for match in re.finditer(pattern, line)):
                return factor
        return None


def _numbers_agree(shown, printed, factor):
    if factor is None:
        return shown == printed
    # The page may round a number, by up to half of its last digit.
    rounding = 10 ** decimal.Decimal(shown).as_tuple().exponent / 2
    return (float(shown) - rounding) / factor <= float(printed) <= (float(shown) + rounding) * factor


def example_of(language, code, shown, comments):
    rules = _RULE.findall(comments)
    free = [pattern for percent, pattern in rules if not percent]
    varying = [(pattern, 1 + float(percent) / 100) for percent, pattern in rules if percent]
    return Example(language, code, shown, free, varying)


def examples_in(page_text):
    examples = []
    for match in _EXAMPLE.finditer(page_text):
        last_comments = re.search(r"(^# .*\n)*\Z", match["code"], re.M)[0] if match["language"] == "python" else ""
        shown = match["block"] or re.sub("^# (about )?", "", last_comments, flags=re.M)
        examples.append(example_of(match["language"], match["code"], shown, match["comments"]))
    return examples
