import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def imports(package):
    """For each module, what it imports, wherever in the file it does so."""
    found = {}
    for path in (ROOT / package).rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        found[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found[module] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
    return found


def outside(package):
    return {name.partition(".")[0] for names in imports(package).values() for name in names}


def test_the_science_knows_no_socket_mrd_or_plot():
    assert "numpy" in outside("gadgets")
    assert not outside("gadgets") & {"streamer", "socket", "zmq", "ismrmrd", "matplotlib", "PIL"}


def test_the_wire_knows_no_socket():
    assert "socket" not in outside("streamer/wire")


def test_no_import_runs_in_a_circle():
    graph = imports("gadgets") | imports("streamer")
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("gadgets.messages") < order.index("streamer.session")
