"""What a formula's names can mean: the columns of the sites."""

from collections.abc import Mapping, Sequence

from fedglm._formula.syntax import Node, fail_at
from fedglm_common.errors import FedGLMError, FormulaError, listed, nearest, refusal
from fedglm_common.expressions.tree import Column
from fedglm_common.model.names import Header, union


class Scope:
    def __init__(self, columns: Mapping[str, Sequence[str]], restricted: Sequence[str] = ()) -> None:
        """`columns` holds each site's column names. The `restricted` sites show only those that may be used."""
        self._restricted = restricted
        self._columns = {site: Header(names) for site, names in columns.items()}

    def fail(self, node: Node, message: str) -> FormulaError:
        return fail_at(node, message)

    def every_column(self, spelled: Sequence[str]) -> list[str]:
        """The columns of all sites, each once. One that the formula also names is spelled as it is there."""
        headers = self._columns.values()
        respelled = {header.find(name): name for header in headers for name in spelled}
        return list(dict.fromkeys(respelled.get(name, name) for name in union(headers)))

    def known(self, name: str) -> bool:
        return any(self._has(site, name) for site in self._columns)

    def has_exactly(self, name: str) -> bool:
        return any(header.find(name) == name for header in self._columns.values())

    def _has(self, site: str, name: str) -> bool:
        found = self._columns[site].find(name)
        return found == name if site in self._restricted else found is not None

    def absence(self, name: str) -> FedGLMError | None:
        """Why the column cannot be used, or None if every site has it."""
        lacking = [site for site in self._columns if not self._has(site, name)]
        if not lacking:
            return None
        names = self._columns[lacking[0]].names
        hint = nearest(name, names) or f" Columns: {listed(names)}."
        if barred := [site for site in lacking if site in self._restricted]:
            return refusal("allow", f"You may use no column `{name}` at site {listed(barred)}.{hint}")
        where = "" if len(lacking) == len(self._columns) else f" at site {listed(lacking)}"
        return FormulaError(f"There is no column `{name}`{where}.{hint}")

    def column(self, node: Node, name: str) -> Column:
        if absence := self.absence(name):
            raise type(absence)(str(self.fail(node, str(absence))))
        return Column(name)
