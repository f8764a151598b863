"""Every public name explains itself, with an example that runs."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import mpdist
import mpdist.sklearn


def public_things():
    for module in mpdist, mpdist.terms, mpdist.sklearn:
        for name in module.__all__:
            yield f"{module.__name__}.{name}", (thing := getattr(module, name))
            if inspect.isclass(thing):
                for own, method in inspect.getmembers(thing, inspect.isfunction):
                    if not own.startswith("_") and method.__module__.startswith("mpdist"):
                        yield f"{module.__name__}.{name}.{own}", method


PUBLIC = dict(public_things())
EACH = pytest.mark.parametrize("name", PUBLIC)


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n?)*)", text, re.MULTILINE)
    return found[1] if found else ""


def parameters(thing):
    if thing in (mpdist.Matrix, mpdist.Model) or inspect.ismodule(thing):
        return []
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    if thing is mpdist.Status:
        return list(thing.__members__)
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing)]
    return [name for name in inspect.signature(thing).parameters if name != "self"]


@EACH
def test_each_argument_and_the_result_are_described(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__)
    listed = section(text, "Args") or section(text, "Attributes")
    assert sorted(re.findall(r"^    (\w+): \S", listed, re.MULTILINE)) == sorted(parameters(thing))
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None:
        assert section(text, "Returns")


@EACH
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, report = {"np": np, "mpdist": mpdist}, []
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    failed, tried = runner.run(example, out=report.append)
    assert tried > 0
    assert not failed, "".join(report)
