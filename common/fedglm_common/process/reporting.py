"""Findings for a person, as they come, or for a monitoring system, as one JSON object at the end."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from fedglm_common.errors import FedGLMError, printable
from fedglm_common.process.findings import Finding, Level

FORMAT = 1


class Report:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._findings: list[Finding] = []

    @property
    def faults(self) -> int:
        return sum(each.level is Level.FAULT for each in self._findings)

    def say(self, text: str) -> None:
        if not self._as_json:
            print("\n".join(map(printable, text.split("\n"))), flush=True)

    def add(self, finding: Finding) -> None:
        """A message that already names its level, as a line of a table does, is shown as it is."""
        if finding.level is Level.FAULT and any(each.message == finding.message for each in self._findings):
            return  # two checks have met one cause
        text = finding.message.lstrip(" ")
        indent = finding.message.removesuffix(text)
        label = f"{finding.level.name}: "
        self._findings.append(finding._replace(message=text.removeprefix(label)))
        is_labelled = finding.level is Level.OK or finding.level.name in text
        self.say(finding.message if is_labelled else indent + label + text)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """A monitoring system gets JSON even when the command cannot begin."""
        try:
            yield
        except FedGLMError as error:
            if not self._as_json:
                raise
            self.add(Finding.of("configuration", error))

    def conclude(self, state: str, findings: Iterable[Finding]) -> None:
        self.say(state)
        for finding in findings:
            self.add(finding)
        self.finish(state)

    def finish(self, state: str) -> None:
        if self._as_json:
            findings = [each.as_dict() for each in self._findings]
            print(json.dumps({"format": FORMAT, "state": state, "findings": findings}, indent=2))
