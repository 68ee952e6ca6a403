"""A sealed job's result, as the JSON that the hub stores and its analyst fetches."""

import json
from dataclasses import fields
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from fedglm._results.fit import Record
from fedglm._results.stored import DAMAGE, as_dict, from_dict, table_from
from fedglm._results.study import Outcome, StudyRecord
from fedglm._sealed.messages import Failure
from fedglm_common.errors import MessageError

FORMAT = 1
Answer = Record | StudyRecord
_PLAIN_FIELDS = [field.name for field in fields(StudyRecord) if field.name not in ("flow", "outcomes")]


def _outcome_as_dict(outcome: Outcome) -> dict[str, Any]:
    result = None if outcome.result is None else as_dict(outcome.result)
    failure = Failure.of(outcome.failure).model_dump() if outcome.failure else None
    return vars(outcome) | {"result": result, "failure": failure}


def encode_answer(answer: Answer) -> bytes:
    if isinstance(answer, StudyRecord):
        study = {name: getattr(answer, name) for name in _PLAIN_FIELDS}
        study |= {"flow": answer.flow.to_dict(), "outcomes": list(map(_outcome_as_dict, answer.outcomes))}
        content = {"study": study}
    else:
        content = {"result": as_dict(answer)}
    return json.dumps({"format": FORMAT, **content}, allow_nan=False).encode()


def _outcome(stored: dict[str, Any]) -> Outcome:
    result = None if stored["result"] is None else from_dict(stored["result"])
    failure = Failure.model_validate(stored["failure"]).error() if stored["failure"] else None
    return Outcome(
        str(stored["name"]), str(stored["title"]), result, failure, bool(stored["kept"]), str(stored["subject"])
    )


def _study(stored: dict[str, Any]) -> StudyRecord:
    kinds = get_type_hints(StudyRecord)
    plain = {name: TypeAdapter(kinds[name]).validate_python(stored[name]) for name in _PLAIN_FIELDS if name in stored}
    return StudyRecord(**plain, flow=table_from(stored["flow"]), outcomes=tuple(map(_outcome, stored["outcomes"])))


def decode_answer(content: bytes) -> Answer:
    try:
        stored = json.loads(content)
        if stored["format"] <= FORMAT:
            return _study(stored["study"]) if "study" in stored else from_dict(stored["result"])
    except DAMAGE:
        pass
    raise MessageError("The result that the hub sent cannot be read. Upgrade fedglm to the hub's version.")
