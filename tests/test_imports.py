"""No modules import each other in a circle, even inside functions or only for type checking."""

from graphlib import CycleError, TopologicalSorter

import grimp


def circle(package):
    graph = grimp.build_graph(package, cache_dir=None)
    try:
        TopologicalSorter({name: graph.find_modules_directly_imported_by(name) for name in graph.modules}).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other_in_a_circle():
    assert circle("crossloop") == []


def test_a_circle_through_a_function_and_a_type_check_is_found(tmp_path, monkeypatch):
    (package := tmp_path / "circular").mkdir()
    (package / "__init__.py").touch()
    (package / "a.py").write_text("def f():\n    import circular.b\n")
    (package / "b.py").write_text("from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    import circular.a\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(circle("circular")) == {"circular.a", "circular.b"}
