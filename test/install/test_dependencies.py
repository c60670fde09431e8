"""What the package imports, it declares: to pip, or for ROS's own packages to rosdep."""

import sys
from importlib.metadata import packages_distributions
from xml.etree import ElementTree

import grimp
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib  # pytest brings it

# Python 3.14's own zstd, that of older ones, and an extra that the tests do not install.
MAY_BE_ABSENT = {"compression", "backports", "mosek"}


def test_every_import_is_declared(root):
    graph = grimp.build_graph("dmpc_ros", include_external_packages=True, cache_dir=None)
    ours = graph.find_descendants("dmpc_ros") | {"dmpc_ros"}
    written = {name for name in ours if not name.startswith(("dmpc_ros.action", "dmpc_ros.msg"))}
    imported = {name for module in written for name in graph.find_modules_directly_imported_by(module)}
    imported = {name.partition(".")[0] for name in imported} - {"dmpc_ros", *sys.stdlib_module_names}

    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    lines = project["dependencies"] + project["optional-dependencies"]["basilisk"]
    to_pip = {canonicalize_name(Requirement(line).name) for line in lines}
    declared = {
        name
        for name, owners in packages_distributions().items()
        if to_pip & {*map(canonicalize_name, owners)}
    }
    manifest = ElementTree.parse(root / "package.xml").getroot()
    declared |= {key.text for key in manifest if key.tag in ("depend", "exec_depend")}
    assert "numpy" in imported and imported - declared - MAY_BE_ABSENT == set()
