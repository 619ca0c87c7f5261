from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def test_no_modules_import_each_other():
    """Imports inside functions count; as in `lint-imports`, those for annotations do not."""
    graph = grimp.build_graph("rul", exclude_type_checking_imports=True, cache_dir=None)
    # `rul` itself resolves its public names on first use.
    modules = graph.modules - {"rul"}
    imports = {module: graph.find_modules_directly_imported_by(module) for module in modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))
