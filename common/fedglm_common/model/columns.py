"""How a model uses a column, what a site finds in it, and the one type that all sites then read it as."""

from enum import Enum, Flag, auto


class Use(Flag):
    PLAIN = auto()  # named on its own, so its type decides what it means
    NUMBER = auto()
    LABEL = auto()
    DATE = auto()  # a number that is set against a date, and so must be one
    AS_DATE = auto()  # made into a date, from one or from a number such as 20240314
    PRESENT = auto()  # only whether it is missing
    GROUP = auto()  # only which rows share a value. It may have any number of values, and none leaves its site


class Content(Enum):
    EMPTY = "empty"
    BOOLEAN = "boolean"
    YES_NO = "yes/no"
    BINARY = "0/1"
    INTEGER = "integer"
    DATE = "date"
    DECIMAL = "decimal"
    CODE = "code"  # numerals that are stored as text, or have leading zeros
    TEXT = "text"
    MIXED = "mixed"  # numbers, with some text among them


NUMERIC_CONTENTS = (Content.BINARY, Content.INTEGER, Content.DECIMAL)


class ColumnType(Enum):
    BOOLEAN = "boolean"
    NUMBER = "number"
    TEXT = "text"
