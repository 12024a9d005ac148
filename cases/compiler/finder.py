"""Finding a model's components by name."""

import contextlib
from typing import Any

from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.reference import Reference

from cases.compiler.components import all_components
from cases.model.errors import InputError, suggestion


class Finder:
    """Finds the components, or single members of them, that a Case's fields name."""

    def __init__(self, model: Any, kind: Any) -> None:
        self._model, self._kind = model, kind
        self._components = {part.name: part for part in all_components(model, kind)}
        self._members: dict[str, dict[str, Any]] = {}

    def parts(self, name: Any, field: str) -> list[Any]:
        """The components or members that a name covers. It may also be a slice, as `x[3,*]`, or a Block."""
        found = self._look_up(name)
        if isinstance(found, IndexedComponent_slice):
            found = Reference(found)
        if isinstance(found, IndexedComponent) and found.is_reference() and found.parent_block() is None:
            return [part for match in found.values() for part in self.parts(match, field)]
        if isinstance(found, Block | BlockData):
            inside = [part for block in members(found) for part in all_components(block, self._kind)]
            return [part for part in inside if not part.is_reference()]
        return [self._checked(found, name, field)]

    def find(self, name: Any, field: str) -> Any:
        return self._checked(self._look_up(name), name, field)

    def _look_up(self, name: Any) -> Any:
        # Pyomo's parser is asked last: it takes looser spellings, but misreads some of its own names.
        found = self._spelt_exactly(name) if isinstance(name, str) else name
        if found is None:
            with contextlib.suppress(Exception):
                found = self._model.find_component(name)
        return found

    def _checked(self, found: Any, name: Any, field: str) -> Any:
        kind = getattr(found, "ctype", None)
        if kind is self._kind:
            return found
        if self._kind.__name__ == "Var" and hasattr(found, "get_associated_binary"):
            # A BooleanVar, such as a Disjunct's indicator_var, stands for its binary variable.
            found = found if found.get_associated_binary() is None else found.get_associated_binary()
            if found.ctype is self._kind:
                return found
        if isinstance(kind, type):
            raise InputError(f"{field}: '{found.name}' is a {kind.__name__}, not a {self._kind.__name__}")
        name = str(name)
        for stem in self._stems(name):
            if not getattr(self._components[stem], "mutable", True):
                return self._components[stem]
            raise InputError(
                f"{field}: '{stem}' has no member '{name}'{suggestion(name, self._members[stem])}"
            )
        hint = suggestion(name, self._components)
        raise InputError(f"{field}: the model has no {self._kind.__name__} named '{name}'{hint}")

    def _stems(self, name: str) -> list[str]:
        return [name[:k] for k, letter in enumerate(name) if letter == "[" and name[:k] in self._components]

    def _spelt_exactly(self, name: str) -> Any:
        for stem in self._stems(name):
            component = self._components[stem]
            if stem not in self._members:
                indices = component.index_set() if component.index_set().isfinite() else component.keys()
                self._members[stem] = {stem + index_repr(index): index for index in indices}
            if name in self._members[stem] and getattr(component, "mutable", True):
                return component[self._members[stem][name]]
        return self._components.get(name)


def members(component: Any) -> list[Any]:
    return list(component.values()) if component.is_indexed() else [component]
