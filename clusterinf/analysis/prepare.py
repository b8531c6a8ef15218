"""A spec checked against its data, with every problem reported together. Nothing is fitted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from clusterinf import limits
from clusterinf.analysis.compare import plan_comparison
from clusterinf.analysis.hypotheses import check_tests
from clusterinf.analysis.literals import Literal, compared_text, literal_key, unmatched
from clusterinf.core.workers import Workers
from clusterinf.data.design import build_design
from clusterinf.data.frames import open_frame
from clusterinf.data.labels import Key, Labels
from clusterinf.data.needs import Id, Needs, find_needs, model_ids, model_nodes
from clusterinf.data.numeric_text import numeric_text
from clusterinf.data.reader import Reader
from clusterinf.data.sampling import category_levels
from clusterinf.data.sources import open_path
from clusterinf.data.table import Source
from clusterinf.data.values import Derivations, Scope, requirements
from clusterinf.errors import DataError, SpecError, counted, excerpt, listing, suggest
from clusterinf.language.tree import Node, names_in
from clusterinf.notices import Notice
from clusterinf.spec.document import Problems
from clusterinf.spec.types import ModelSpec, Spec

_TEXT_FORMATS = ("csv", "excel")
_OPTION_FORMATS = {
    "separator": ("csv",),
    "decimal": _TEXT_FORMATS,
    "skip_rows": _TEXT_FORMATS,
    "encoding": ("csv", "stata", "spss"),
    "sheet": ("excel",),
}


class Prepared(NamedTuple):
    spec: Spec
    source: Source
    reader: Reader
    models: list[tuple[ModelSpec, Needs]]
    labels: dict[Key, Labels]
    terms: dict[str, list[str]]  # by model, with every level that the table has


@contextmanager
def _gathering(problems: Problems, place: str) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        problems.add(place, str(error))


def prepare(spec: Spec, problems: Problems, workers: Workers, frame: Any = None) -> Prepared:
    try:
        prepared = _prepare(spec, problems, workers, frame)
    except DataError:
        problems.raise_if_any()  # a bad spec comes first, and may be the cause
        raise
    problems.raise_if_any()
    return prepared


def _open(spec: Spec, problems: Problems, frame: Any) -> Source:
    if frame is not None:
        return open_frame(frame, spec.data)
    if spec.data.path is None:
        problems.raise_if_any()
        raise SpecError(f"{spec.data.place}: the spec needs 'data', the path of the data file.")
    return open_path(spec.data.path, spec.data)


def _prepare(spec: Spec, problems: Problems, workers: Workers, frame: Any) -> Prepared:
    source = _open(spec, problems, frame)
    names = _Names(spec, source, problems)
    ids = {model.name: model_ids(model, names.known) for model in spec.models}
    sound = [model for model in spec.models if names.check_model(model, ids[model.name])]
    used = [name for model in sound for name in _column_names(model, ids[model.name])]
    id_names = [
        name for m in sound for each in ids[m.name].values() for name in names_in(*each.key.nodes)
    ]
    derivations = [(name, each.node) for name, each in spec.derive if each]
    steps, columns = requirements(derivations, used)
    if not columns:
        problems.raise_if_any()
        raise SpecError(f"{spec.data.place}: the spec uses no column of {source.name}.")
    id_columns = requirements(derivations, id_names)[1]
    table = source.read([name for name in source.columns if name in columns], id_columns)
    if not table.height:
        raise DataError(f"{source.name} has a header but no rows of data.")
    empty, known = Scope(table.empty, (), table.complaints), len(problems)
    for name, each in spec.derive:
        if each and (name, each.node) in steps and len(problems) == known:
            with _gathering(problems, each.place):
                empty.derive(name, each.node)
    if len(problems) > known:
        problems.raise_if_any()
    models = [(m, needs) for m in sound if (needs := _needs(m, ids[m.name], empty, problems))]
    reader = Reader(table, steps, workers)
    literals = {model.name: _literals(model, ids[model.name], steps, source) for model, _ in models}
    keys = [literal_key(literal) for found in literals.values() for literal in found]
    labels = reader.labels([*keys, *(key for _, needs in models for key in needs.keys)])
    for model, needs in models:
        model.notices += unmatched(literals[model.name], labels)
        model.notices += _doubts_about_file(spec, source, needs, labels, reader)
    terms = _check_terms(models, labels, problems)
    if len(terms) == len(spec.models):
        for comparison in spec.comparisons:
            with _gathering(problems, comparison.place):
                plan_comparison(comparison, spec.models, terms)
    return Prepared(spec, source, reader, models, labels, terms)


def _column_names(model: ModelSpec, ids: dict[str, Id]) -> list[str]:
    nodes = [node for node, _ in model_nodes(model)] + [
        n for i in ids.values() for n in i.key.nodes
    ]
    return [name for name in names_in(*nodes) if name not in model.parameters]


def _doubts_about_file(
    spec: Spec, source: Source, needs: Needs, labels: dict[Key, Labels], reader: Reader
) -> Iterator[Notice]:
    for option, formats in _OPTION_FORMATS.items():
        if getattr(spec.data, option) is not None and source.format not in (*formats, "frame"):
            yield Notice("unused_key", f"data.{option} has no effect on {source.format} data.")
    if source.format in _TEXT_FORMATS:
        return  # their readers have judged each column already
    unstated = set(source.columns) - set(spec.data.types or ())
    for factor, key in needs.categories.items():
        if factor.name in unstated:
            yield from numeric_text(factor.name, key, labels[key], reader)


def _literals(
    model: ModelSpec, ids: dict[str, Id], steps: Derivations, source: Source
) -> list[Literal]:
    own = requirements(steps, _column_names(model, ids))[0]
    derived = [name for name, _ in steps]
    redefined = {name for name in derived if name in source.columns or derived.count(name) > 1}
    found = compared_text(node for node, _ in model_nodes(model)) + compared_text(n for _, n in own)
    return [literal for literal in found if literal[0].text not in {*redefined, *model.parameters}]


class _Names:
    """Checks that every name is a column of the file or an earlier derived one."""

    def __init__(self, spec: Spec, source: Source, problems: Problems) -> None:
        self._file, self._problems = source.name, problems
        self._has_header = source.format in _TEXT_FORMATS
        self.known = dict.fromkeys(source.columns, True)  # False where its derivation is at fault
        data = spec.data
        stated = [*(data.types or {}), *(data.missing if isinstance(data.missing, dict) else [])]
        self._check(stated, data.place)
        for name, each in spec.derive:
            self.known[name] = each is not None and self._check(names_in(each.node), each.place)

    def _check(self, names: Sequence[str], place: str, parameters: Sequence[str] = ()) -> bool:
        for name in names:
            if name not in self.known and name not in parameters:
                hint = suggest(name, [*self.known, *parameters], "columns")
                if self._has_header and not hint.startswith("Did"):
                    hint += " If the header was misread, set data.separator or data.skip_rows."
                self._problems.add(place, f"{self._file} has no column '{excerpt(name)}'. {hint}")
        return all(self.known.get(name, name in parameters) for name in names)

    def check_model(self, model: ModelSpec, ids: dict[str, Id]) -> bool:
        equations: list[Node] = [each.node for each in model.equations]
        parameters = list(model.parameters)
        if equations and not parameters:
            return False  # reported already
        checks = [
            self._check(names_in(node), place, parameters if node in equations else ())
            for node, place in model_nodes(model)
        ]
        checks += [self._check(names_in(*each.key.nodes), each.place) for each in ids.values()]
        if clashes := [name for name in parameters if name in self.known]:
            message = f"the parameter {listing(clashes)} has the name of a column. Rename it."
            self._problems.add(model.places["parameters"], message)
        return all(checks) and not clashes and bool(model.formula or equations)


def _needs(model: ModelSpec, ids: dict[str, Id], empty: Scope, problems: Problems) -> Needs | None:
    place = model.equations[0].place if model.equations else model.places["formula"]
    for each in filter(None, (model.filter, model.weights, model.offset)):
        try:
            empty.numbers(each.node)
        except SpecError as error:
            problems.add(each.place, str(error))
            return None
    with _gathering(problems, place):
        return find_needs(model, ids, empty)
    return None


def _check_terms(
    models: list[tuple[ModelSpec, Needs]], labels: dict[Key, Labels], problems: Problems
) -> dict[str, list[str]]:
    terms = {}
    for model, needs in models:
        with _gathering(problems, model.places["formula"]):
            levels = category_levels(needs, labels)
            if not all(levels.values()):
                empty = next(factor.name for factor, found in levels.items() if not found)
                raise DataError(f"'{empty}' is missing in every row. Remove it from the formula.")
            if model.filter and any(len(found) > limits.TERMS for found in levels.values()):
                continue  # the filter may leave few enough levels; the sample will tell
            design = build_design(model, needs, levels)
            endogenous = design.names(design.endogenous)
            counts_known = not any(design.columns[c].indicators for c in design.endogenous)
            if counts_known and len(design.instruments) < len(endogenous):
                raise SpecError(
                    f"{counted(len(design.instruments), 'instrument')} cannot identify "
                    f"{len(endogenous)} endogenous terms ({listing(endogenous)}). Add instruments."
                )
            terms[model.name] = design.terms
            check_tests(model, design.terms, problems)
    return terms
