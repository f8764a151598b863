"""Code and commands that were written for a release still work: the interface may only grow."""

import json

import pytest
from surface import FIXTURES, parameters, surface

import mpdist


def parsed(words):
    """The names that go by position, and the default of every name: "" for one that is required."""
    positional = words[: words.index("*")] if "*" in words else words
    defaults = dict(word.partition("=")[::2] for word in words if word != "*")
    return [word.partition("=")[0] for word in positional], defaults


def broken_calls(old, new):
    (old_order, old_defaults), (order, defaults) = parsed(old), parsed(new)
    for place, name in enumerate(old_order):
        if name in defaults and order[place : place + 1] != [name]:
            yield f"{name} is no longer argument {place + 1}"
    for name, default in old_defaults.items():
        if name not in defaults:
            yield f"{name} is gone"
        elif default and defaults[name] != default:
            yield f"the default of {name} is no longer {default}"
    for name, default in defaults.items():
        if name not in old_defaults and not default:
            yield f"{name} is new and required"


def breaks(pinned, now):
    found = [f"{name} is gone" for name in pinned if name not in now]
    for name in filter(now.__contains__, pinned):
        for key, words in pinned[name].items():
            present = now[name].get(key, [])
            lost = (f"no longer {key} {word}" for word in words if word not in present)
            faults = broken_calls(words, present) if key == "takes" else lost
            found += [f"{name}: {fault}" for fault in faults]
    return found


@pytest.mark.parametrize("release", ["0.2.0", "17acc1e"])
def test_the_interface_holds_that_of_a_release(release):
    pinned = json.loads((FIXTURES / f"surface-{release}.json").read_text())
    found = breaks(pinned, surface())
    assert not found, "\n".join(found)


def released(a, b=1, *, c=2, d=3):
    pass


@pytest.mark.parametrize(
    ("later", "faults"),
    [
        (lambda a, b=1, e=0, *, f=0, d=3, c=2: 0, []),
        (lambda a=0, b=1, c=2, *, d=3: 0, []),
        (lambda a, b=1, *, c=2: 0, ["d is gone"]),
        (lambda a, b=1, **options: 0, ["c is gone", "d is gone"]),
        (lambda a, z=1, *, c=2, d=3: 0, ["b is gone"]),
        (
            lambda a, /, b=1, *, c=2, d=3: 0,
            ["a is gone", "a (by position only) is new and required"],
        ),
        (
            lambda b=1, a=0, *, c=2, d=3: 0,
            ["a is no longer argument 1", "b is no longer argument 2"],
        ),
        (lambda a, e=0, b=1, *, c=2, d=3: 0, ["b is no longer argument 2"]),
        (lambda a, *, b=1, c=2, d=3: 0, ["b is no longer argument 2"]),
        (lambda a, b=1, *, c=5, d=3: 0, ["the default of c is no longer 2"]),
        (lambda a, b, *, c=2, d=3: 0, ["the default of b is no longer 1"]),
        (lambda a, b=1, *, c=2, d=3, e: 0, ["e is new and required"]),
    ],
)
def test_a_signature_may_only_grow(later, faults):
    pinned, now = ({"f": {"takes": parameters(function)}} for function in (released, later))
    assert breaks(pinned, now) == [f"f: {fault}" for fault in faults]


def test_names_attributes_and_ancestors_may_only_be_added():
    less = {"C": {"is": ["OSError"], "has": ["x"]}}
    more = {"C": {"is": ["B", "OSError"], "has": ["x", "y"]}, "f": {"takes": ["a"]}}
    assert breaks(less, more) == []
    assert breaks(more, less) == ["f is gone", "C: no longer is B", "C: no longer has y"]


def test_a_result_that_0_2_0_has_pickled_keeps_its_fields():
    names = """x y status message method reason objective lower_bound residual eps least_delta
        passes calls stages seconds history upper_bound intercept bias margin deviation parts
        subspace timing"""
    result = mpdist.Result.__new__(mpdist.Result)
    result.__setstate__(names.split())
    assert [getattr(result, name) for name in names.split()] == names.split()
    assert (result.problem, result.classes) == (None, None)
