"""Everything in docs/api.md documents its arguments and results, and its examples run."""

import doctest
import inspect
import pkgutil
import re

import pytest

from paths import PROJECT

NAMES = re.findall(r"^::: (\S+)$", (PROJECT / "docs/api.md").read_text(encoding="utf-8"), re.M)
PUBLIC = {
    name: each
    for name, each in zip(NAMES, map(pkgutil.resolve_name, NAMES), strict=True)
    if inspect.isclass(each) or inspect.isfunction(each)
}
# Users get these from a function, so their constructors need no documentation.
ONLY_RETURNED = {"Results", "Comparison", "RoadFit", "EnvMaker"}
MAIN = [
    "managed_lanes_env.ManagedLaneEnv",
    "managed_lanes_env.ManagedLaneVectorEnv",
    "managed_lanes_env.load_scenario",
    "managed_lanes_baselines.load",
    "managed_lanes_agents.load",
    "managed_lanes_bench.benchmark",
    "managed_lanes_bench.simulate",
]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("managed_lanes")


def section(doc, *titles):
    found = re.findall(rf"^(?:{'|'.join(titles)}):\n((?:(?: .*)?\n)+)", doc + "\n", re.M)
    return "".join(found)


def undocumented(function, doc):
    """What a function's docstring lacks, of its arguments, its result and its errors."""
    listed = re.findall(r"^    \**(\w+):", section(doc, "Args", "Attributes"), re.M)
    signature = inspect.signature(function)
    # `**unknown` only serves to refuse a misspelt argument.
    lacks = sorted(signature.parameters.keys() - {"self", "cls", "unknown", *listed})
    if inspect.isclass(function):
        return lacks
    if signature.return_annotation not in (None, "None") and not section(doc, "Returns", "Yields"):
        lacks.append("Returns")
    if re.search(r"^ +raise \w", inspect.getsource(function), re.M) and not section(doc, "Raises"):
        lacks.append("Raises")
    return lacks


def gaps(thing):
    doc = inspect.cleandoc(thing.__doc__ or "")
    if not doc:
        return {thing.__name__: ["a docstring"]}
    if inspect.isfunction(thing):
        return {thing.__name__: undocumented(thing, doc)}
    found = {}
    if thing.__name__ not in ONLY_RETURNED:
        # A field may be documented on the base class that defines it.
        docs = (inspect.cleandoc(base.__doc__ or "") for base in filter(is_ours, thing.__mro__))
        found[thing.__name__] = undocumented(thing, "\n\n".join(docs)) if has_fields(thing) else []
    foreign = [base for base in thing.__mro__ if not is_ours(base)]
    for name, member in inspect.getmembers_static(thing):
        # Gymnasium and the other libraries document their own interfaces.
        if name.startswith("_") or any(hasattr(base, name) for base in foreign):
            continue
        if isinstance(member, classmethod | staticmethod):
            member = member.__func__
        if inspect.isfunction(member) or isinstance(member, property):
            text = inspect.getdoc(getattr(thing, name))
            if not text:
                found[name] = ["a docstring"]
            elif inspect.isfunction(member):
                found[name] = undocumented(member, text)
    return found


def has_fields(cls):
    return is_ours(cls.__init__) or hasattr(cls, "_fields") or getattr(cls, "model_fields", None)


def examples_of(name):
    tests = doctest.DocTestFinder().find(PUBLIC[name], name, globs={})
    return [test for test in tests if test.examples]


@pytest.mark.parametrize("name", PUBLIC)
def test_arguments_results_and_errors_are_documented(name):
    assert {part: lacks for part, lacks in gaps(PUBLIC[name]).items() if lacks} == {}


def test_a_gap_is_found():
    def halve(number: float, exactly: bool) -> float:
        """Halve a number.

        Args:
            number: Any number.
        """
        raise NotImplementedError

    assert gaps(halve) == {"halve": ["exactly", "Returns", "Raises"]}


@pytest.mark.parametrize("name", dict.fromkeys([*MAIN, *filter(examples_of, PUBLIC)]))
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tests, report = examples_of(name), []
    assert tests, "it needs an example"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for test in tests:
        assert "Examples:" in test.docstring, "the site shows code only under this heading"
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
