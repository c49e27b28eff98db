import ast
from collections import Counter
from graphlib import TopologicalSorter

from tests import ROOT

ORDER = (
    "gadgets.core",
    "gadgets.parsing",
    "gadgets.dsp",
    "gadgets.spins",
    "gadgets.brain",
    "gadgets.basis",
    "gadgets.fitting",
    "gadgets.transients",
    "gadgets.spectrum",
    "gadgets.experiments.echo_series",
    "gadgets.experiments.editing",
    "gadgets.experiments.hadamard",
    "gadgets.experiments.te_averaged",
    "gadgets.experiments.jpress",
    "gadgets.experiments.functional",
    "streamer.children",
    "streamer.wire",
    "streamer.sources",
    "streamer.processing",
    "streamer.sources.virtual",
    "streamer.outputs",
    "streamer.clients",
    "streamer.session",
    "streamer.dicom",
    "streamer.recordings",
    "streamer.study",
    "streamer.server",
    "streamer.monitor",
    "streamer.gadgetron",
    "streamer.api",
    "streamer.cli",
    "streamer.__main__",
)
"""A package may import only those above it."""

CONTAINERS = ("gadgets", "gadgets.experiments", "streamer")
SOURCE = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("gadgets", "streamer")
    for path in (ROOT / package).rglob("*.py")
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in SOURCE.items()}


def imported(tree):
    """What a module imports, wherever in the file it does so."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


IMPORTS = {module: set(imported(tree)) for module, tree in TREES.items()}


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def rank(module):
    if module in CONTAINERS:
        return -1
    places = [place for place, package in enumerate(ORDER) if within(module, package)]
    assert places, f"{module} is in no package of ORDER"
    return places[-1]


def outside(package):
    inside = (names for module, names in IMPORTS.items() if within(module, package))
    return {name.partition(".")[0] for names in inside for name in names}


def test_no_import_runs_back_up_the_order_of_the_packages():
    upward = [
        f"{module} imports {name}"
        for module, names in IMPORTS.items()
        for name in names & SOURCE.keys()
        if rank(name) > rank(module)
    ]
    assert upward == []


def test_no_import_runs_in_a_circle():
    order = list(TopologicalSorter(IMPORTS).static_order())
    assert order.index("gadgets.core.messages") < order.index("streamer.api")


def test_the_science_knows_no_socket_mrd_or_plot():
    assert "numpy" in outside("gadgets")
    assert not outside("gadgets") & {"streamer", "socket", "zmq", "ismrmrd", "matplotlib", "PIL"}


def test_the_wire_knows_no_socket():
    assert "socket" not in outside("streamer.wire")


def test_no_folder_has_more_than_twenty_modules():
    folder, count = Counter(path.parent for path in SOURCE.values()).most_common(1)[0]
    assert count <= 20, folder


def test_no_function_has_more_than_eighty_lines():
    long = [
        f"{module}.{node.name}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef) and node.end_lineno - node.lineno >= 80
    ]
    assert long == []
