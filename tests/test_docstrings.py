import doctest
import inspect
import re

import pytest

import paribus

PUBLIC = [getattr(paribus, name) for name in paribus.__all__ if name != "InputError"]


def test_every_example_runs_on_the_table_that_the_first_one_makes():
    runner, names = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), {}
    for public in sorted(PUBLIC, key=lambda public: (public is not paribus.estimate, inspect.isclass(public))):
        example = doctest.DocTestParser().get_doctest(public.__doc__, names, public.__name__, None, None)
        failed, attempted = runner.run(example, clear_globs=False)[:2]
        assert attempted and not failed
        names = example.globs


@pytest.mark.parametrize("public", [public for public in PUBLIC if not hasattr(public, "to_dict")])
def test_every_parameter_is_described(public):
    described = " ".join(re.findall(r"^([\w, ]+) : ", inspect.getdoc(public), re.MULTILINE)).replace(",", "").split()
    assert set(inspect.signature(public).parameters) <= set(described)
