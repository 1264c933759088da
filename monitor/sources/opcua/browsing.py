"""Finding a server's variables by their browse names."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from monitor.core.errors import NotFoundError, TooLargeError
from monitor.sources.json_samples import LONGEST_UNIT
from monitor.sources.opcua.session import Session, status_name, value_of
from monitor.sources.preview import Branch

MOST_NODES = 200_000  # below the paths of one source
_NAMES_SHOWN = 20


def _standard(name: str) -> ua.NodeId:
    return ua.NodeId(getattr(ua.ObjectIds, name))


_OBJECTS, _SERVER, _ANY_TYPE = map(_standard, ("ObjectsFolder", "Server", "BaseDataType"))
_NUMBERS = {*map(_standard, ("Boolean", "Number", "Enumeration"))}
_PROPERTY, _SUBTYPE, _BELOW = map(_standard, ("HasProperty", "HasSubtype", "HierarchicalReferences"))
# These lead to the server's bookkeeping, and not to parts of a machine.
_ASIDE = {*map(_standard, ("HasHistoricalConfiguration", "HasNotifier", "HasEventSource"))}
_SINGLE_RANKS = (-3, -2, -1)  # a value that is, or may be, no array


@dataclass
class Node:
    id: ua.NodeId
    name: str
    path: str
    variable: bool = False
    is_property: bool = False  # of its parent, such as a serial number
    children: list["Node"] = field(default_factory=list)


@dataclass(frozen=True)
class Variable:
    id: ua.NodeId
    channel: str
    unit: str


class Tree:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._root = Node(_OBJECTS, "Objects", "")
        self._expand([self._root])

    def branches(self, path: str) -> list[Branch]:
        children = [child for child in self._find(path).children if child.id != _SERVER]
        self._expand([child for child in children if child.variable])
        units = {one.id: one.unit for one in self._numeric([child for child in children if child.variable])}
        return [
            Branch(child.name, child.path, child.variable, child.id in units, units.get(child.id, ""))
            for child in children
            if child.id in units or not child.is_property
        ]

    def variables(self, paths: Sequence[str]) -> tuple[list[Variable], list[str]]:
        """The numeric ones at or below the paths, each by its shortest path; and what is wrong with any path."""
        found: dict[str, Variable] = {}
        problems = []
        for path in paths:
            try:
                below = self._numeric(self._variables_below(self._find(path)))
            except NotFoundError as error:
                problems.append(str(error))
                continue
            if not below:
                problems.append(f'there is no numeric variable at or below "{path}"')
            for one in below:
                if found.setdefault(one.channel, one).id != one.id:
                    problems.append(f'two variables have the path "{one.channel}"; {one.id.to_string()} is left out')
        return list(found.values()), problems

    def _find(self, path: str) -> Node:
        node = self._root
        while node.path != path:
            # A browse name may itself hold a slash.
            fitting = [child for child in node.children if f"{path}/".startswith(f"{child.path}/")]
            if not fitting:
                names = ", ".join(f'"{child.name}"' for child in node.children[:_NAMES_SHOWN]) or "nothing"
                more = " and more" * (len(node.children) > _NAMES_SHOWN)
                raise NotFoundError(f'the server has no "{path}"; "{node.path or node.name}" holds {names}{more}')
            node = max(fitting, key=lambda child: len(child.path))
            self._expand([node])
        return node

    def _variables_below(self, top: Node) -> list[Node]:
        seen, level = {_SERVER: self._root, top.id: top}, [top]
        while level:
            children = [child for node in level for child in node.children if not child.is_property]
            level = [child for child in children if seen.setdefault(child.id, child) is child]
            if len(seen) > MOST_NODES:
                raise TooLargeError(f'"{top.path}" holds over {MOST_NODES:,} nodes; give browse narrower paths')
            self._expand(level)
        return [node for node in seen.values() if node.variable]

    def _expand(self, nodes: list[Node]) -> None:
        nodes = [node for node in nodes if not node.children]
        classes = ua.NodeClass.Object | ua.NodeClass.Variable
        listed = self._browse([node.id for node in nodes], _BELOW, ua.BrowseDirection.Forward, classes)
        for node, references in zip(nodes, listed, strict=True):
            children = {
                (child := ua.NodeId(one.NodeId.Identifier, one.NodeId.NamespaceIndex)): Node(
                    child,
                    one.BrowseName.Name,
                    f"{node.path}/{one.BrowseName.Name}" if node.path else one.BrowseName.Name,
                    one.NodeClass == ua.NodeClass.Variable,
                    one.ReferenceTypeId == _PROPERTY,
                )
                for one in references
                if one.BrowseName.Name and one.ReferenceTypeId not in _ASIDE
            }
            node.children = list(children.values())

    def _browse(
        self, nodes: list[ua.NodeId], reference: ua.NodeId, direction: ua.BrowseDirection, classes: int = 0
    ) -> list[list[ua.ReferenceDescription]]:
        session = self._session

        def first(part: list[ua.NodeId]) -> Any:
            asked = [
                ua.BrowseDescription(n, direction, reference, True, classes, ua.BrowseResultMask.All) for n in part
            ]
            return session.services.browse(ua.BrowseParameters(NodesToBrowse=asked))

        def whole(result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
            references = list(result.References or ())
            while result.ContinuationPoint:
                asked = ua.BrowseNextParameters(False, [result.ContinuationPoint])
                (result,) = session.run(session.services.browse_next(asked))
                result.StatusCode.check()
                references += result.References or ()
            return references

        results = session.each(first, nodes)
        listed = list(map(whole, results))
        for at, result in enumerate(results):  # a server has room for only a few unfinished lists
            if result.StatusCode.value and status_name(result.StatusCode.value) == "BadNoContinuationPoints":
                listed[at] = whole(session.each(first, [nodes[at]])[0])
        return listed

    def _numeric(self, nodes: list[Node]) -> list[Variable]:
        def read(some: list[Node], attribute: ua.AttributeIds) -> list[object]:
            return list(map(value_of, self._session.read([node.id for node in some], attribute)))

        types, ranks = read(nodes, ua.AttributeIds.DataType), read(nodes, ua.AttributeIds.ValueRank)
        bases = {kind: self._base(kind) for kind in set(types) if isinstance(kind, ua.NodeId)}
        single = [
            (n, bases.get(kind)) for n, kind, rank in zip(nodes, types, ranks, strict=True) if rank in _SINGLE_RANKS
        ]
        untyped = [node for node, base in single if base == _ANY_TYPE]
        values = zip(untyped, read(untyped, ua.AttributeIds.Value), strict=True)
        numbers = {node.id for node, value in values if isinstance(value, int | float | None)}
        kept = [node for node, base in single if base in _NUMBERS or node.id in numbers]
        holders = {node.id: child for node in kept for child in node.children if child.name == "EngineeringUnits"}
        units = dict(zip(holders, map(_unit, read(list(holders.values()), ua.AttributeIds.Value)), strict=True))
        return [Variable(node.id, node.path, units.get(node.id, "")) for node in kept]

    def _base(self, kind: ua.NodeId) -> ua.NodeId:
        """The type that it descends from, just below the type of all values; or that one itself."""
        seen = {_ANY_TYPE}
        while kind not in seen:
            seen.add(kind)
            (parents,) = self._browse([kind], _SUBTYPE, ua.BrowseDirection.Inverse)
            if not parents:  # a small server leaves out its types, and then the value must tell
                return _ANY_TYPE
            if (parent := ua.NodeId(parents[0].NodeId.Identifier, parents[0].NodeId.NamespaceIndex)) != _ANY_TYPE:
                kind = parent
        return kind


def _unit(value: object) -> str:
    text = (value.DisplayName.Text or "").strip() if isinstance(value, ua.EUInformation) else ""
    return text[:LONGEST_UNIT] if text.isprintable() else ""
