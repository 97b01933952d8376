import ast

from support.commands import REPOSITORY

from ampfit.workspace.creation import GRAPH, template_files

PACKAGE = REPOSITORY / "src/ampfit"


def texts(path):
    """Every string that can reach a user: docstrings do only in the command line's help."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    notes = [node.value for node in nodes if isinstance(node, ast.Expr) and path.parent.name != "cli"]
    return [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in notes]


def test_nothing_cites_a_page_that_an_installed_user_lacks():
    laid_down = [REPOSITORY / name for name in template_files(*GRAPH, "params.yaml", "notebooks")]
    shipped = [file for kind in ("yaml", "html", "js") for file in PACKAGE.rglob(f"*.{kind}")]
    said = {path: [path.read_text(encoding="utf-8")] for path in (*laid_down, *shipped)}
    said |= {path: texts(path) for path in PACKAGE.rglob("*.py")}
    assert [path for path, each in said.items() if any("docs/" in t or "README" in t for t in each)] == []
