"""Every public name has a docstring that covers its parameters, with an example that runs."""

import doctest
import inspect
import re

import pytest

import qrbench


def public():
    for name in qrbench.__all__:
        yield name, (own := getattr(qrbench, name))
        for method, function in inspect.getmembers(own, inspect.isfunction) if inspect.isclass(own) else ():
            if not method.startswith(("_", "set_")) and function.__module__.startswith("qrbench"):
                yield f"{name}.{method}", function


PUBLIC = dict(public())


@pytest.mark.parametrize("name", PUBLIC)
def test_its_parameters_are_described_and_its_example_runs(name):
    own, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(own) or name == "QuantileRegressor":
        described = set(
            re.findall(r"\w+", " ".join(re.findall(r"^([*\w, ]+?)(?: : .*)?\n    \S", text, re.MULTILINE)))
        )
        assert set(inspect.signature(own).parameters) - {"self"} <= described
    assert not re.search(r"docs/|\.md\b", text)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert example.examples and not doctest.DocTestRunner().run(example).failed


def test_every_property_of_a_model_is_described():
    properties = inspect.getmembers(qrbench.Model, lambda member: isinstance(member, property))
    assert [name for name, own in properties if not (name.startswith("_") or own.__doc__)] == []
