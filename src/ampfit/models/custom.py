"""A researcher's own `nn.Module`, which Hydra's `instantiate` builds from `model._target_`.

The model keeps a copy of the workspace's modules that it needs, and is always built from that copy. So it
still plays once they have been edited, and two versions of one module can play side by side.
"""

import ast
import builtins
import hashlib
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec as ImportSpec
from importlib.machinery import PathFinder
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal

from pydantic import ConfigDict, Field

from ampfit.errors import ConfigError
from ampfit.models.module_family import ModuleSettings, ModuleSpec

if TYPE_CHECKING:
    from torch import nn

Source = dict[str, tuple[str, ...]]  # the lines of each file, by its path in the workspace


class CustomSettings(ModuleSettings):
    """Every other key is an argument of the target."""

    model_config = ConfigDict(extra="allow", serialize_by_alias=True)

    family: Literal["custom"] = "custom"
    target: str = Field("", alias="_target_")

    def call(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"family"})

    def input_files(self, home: Path) -> dict[str, Path]:
        """Of an installed package, only the module that is named counts."""
        files = {name: home / name for name in self._source(home)}
        for target in _targets(self.call()):
            if not list(_files_of(target, home)):
                files |= _installed_file(target)
        return files

    def spec(self, home: Path = Path()) -> "CustomSpec":
        if not self.target:
            raise ConfigError("model=custom names no network. Add one, as in model._target_=my_nets.Tiny.")
        for target in _targets(self.call()):
            top, *rest = names = target.split(".")
            if not rest or not all(map(str.isidentifier, names)):
                raise ConfigError(f"_target_ is '{target}'. Name a module and a class, as in my_nets.Tiny.")
            if not (
                any(_files_of(target, home)) or _installed_file(target) or top in sys.stdlib_module_names
            ):
                raise ConfigError(
                    f"_target_ is '{target}', but {home.resolve()} has no {top}.py, and no such module is "
                    "installed. Put the file in the workspace folder."
                )
        return CustomSpec(kind=self.family, settings=self, source=self._source(home)).examined()

    def _source(self, home: Path) -> Source:
        source: Source = {}
        wanted = list(_targets(self.call()))
        while wanted:
            for name in _files_of(wanted.pop(), home):
                if name not in source:
                    try:
                        text = decode_source((home / name).read_bytes())
                        wanted += _imports(ast.parse(text), name)
                    except (SyntaxError, ValueError) as error:
                        reason = str(error).replace("<unknown>, ", "")
                        raise ConfigError(f"{home / name}: is not valid Python: {reason}. Mend it.") from None
                    source[name] = tuple(text.split("\n"))
        return dict(sorted(source.items()))


class CustomSpec(ModuleSpec):
    settings: CustomSettings
    source: Source

    @property
    def name(self) -> str:
        return self.settings.target

    def code(self) -> str:
        named = ", ".join(dict.fromkeys(_targets(self.settings.call())))
        files = f", from its copy of {', '.join(self.source)}" if self.source else ""
        return ascii(named + files)[1:-1][:300]  # escaped, since it is shown in a terminal

    def code_digest(self) -> str:
        return _digest([self.settings.call(), self.source])

    def build(self) -> "nn.Module":
        from hydra.utils import instantiate
        from torch import nn

        importer = _SourceImporter.of(self.source)
        for target in _targets(self.settings.call()):
            importer.check(target)
        module = instantiate({"_convert_": "all"} | importer.retargeted(self.settings.call()))
        if not isinstance(module, nn.Module):
            raise ConfigError(f"{self.name} gives a {type(module).__name__}. Name a torch.nn.Module.")
        return module


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _targets(call: object) -> Iterator[str]:
    """An argument may have a `_target_` of its own."""
    if isinstance(call, dict) and "_target_" in call:
        yield str(call["_target_"])
    for value in call.values() if isinstance(call, dict) else call if isinstance(call, list) else ():
        yield from _targets(value)


def _files_of(dotted: str, home: Path) -> Iterator[str]:
    """The workspace's files that importing `dotted` runs. Its last names may be attributes."""
    names = dotted.split(".")
    for count in range(1, len(names) + 1) if all(map(str.isidentifier, names)) else ():
        stem = "/".join(names[:count])
        yield from [name for name in (f"{stem}/__init__.py", f"{stem}.py") if (home / name).is_file()][:1]


def _installed_file(target: str) -> dict[str, Path]:
    """Found without running any of it."""
    top, *rest = target.split(".")
    found = find_spec(top) if top.isidentifier() and top != "__main__" else None
    for name in rest:
        inner = found and PathFinder.find_spec(name, list(found.submodule_search_locations or ()))
        if not inner:
            break
        found, top = inner, f"{top}.{name}"
    return {top: Path(found.origin)} if found and found.origin and found.has_location else {}


def _imports(tree: ast.AST, file: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*(file.split("/")[: -node.level] if node.level else ()), *filter(None, [node.module])]
            yield from (".".join([*base, alias.name]).removesuffix(".*") for alias in node.names)


class _SourceImporter(MetaPathFinder, InspectLoader):
    """Imports stored files as a private package, in which their imports find each other."""

    def __init__(self, package: str, source: Source) -> None:
        self._package, self._source = package, source

    @classmethod
    def of(cls, source: Source) -> "_SourceImporter":
        importer = cls(f"ampfit_custom_{_digest(source)[:16]}", source)
        if importer._package not in sys.modules:
            sys.meta_path.insert(0, importer)
            import_module(importer._package)
        return importer

    def retargeted(self, call: Any) -> Any:
        if isinstance(call, dict):
            return {
                k: self._private(str(v)) if k == "_target_" else self.retargeted(v) for k, v in call.items()
            }
        return [self.retargeted(value) for value in call] if isinstance(call, list) else call

    def check(self, target: str) -> None:
        """Import it first, since Hydra's error would name the private package."""
        module, _, attribute = self._private(target).rpartition(".")
        file = self._file(module) if module.startswith(f"{self._package}.") else None
        if file and not hasattr(import_module(module), attribute):
            raise ConfigError(f"_target_ is '{target}', but {file} defines no {attribute}. Check the name.")

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ImportSpec | None:
        is_ours, is_package = fullname.partition(".")[0] == self._package, self.is_package(fullname)
        is_found = is_ours and (is_package or self._file(fullname))
        return ImportSpec(fullname, self, is_package=is_package) if is_found else None

    def is_package(self, fullname: str) -> bool:
        folder = "".join(f"{name}/" for name in fullname.split(".")[1:])
        return not folder or any(name.startswith(folder) for name in self._source)

    def get_source(self, fullname: str) -> str:
        return "\n".join(self._source.get(self._file(fullname) or "", ()))

    def exec_module(self, module: ModuleType) -> None:
        file = self._file(module.__name__) or "__init__.py"
        vars(module).update(__file__=file, __builtins__=vars(builtins) | {"__import__": self._import})
        exec(compile(self.get_source(module.__name__), file, "exec", dont_inherit=True), vars(module))

    def _file(self, fullname: str) -> str | None:
        stem = "/".join(fullname.split(".")[1:])
        return next((name for name in (f"{stem}/__init__.py", f"{stem}.py") if name in self._source), None)

    def _private(self, name: str) -> str:
        private = f"{self._package}.{name}"
        return private if self.find_spec(f"{self._package}.{name.partition('.')[0]}") else name

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        private = name if level else self._private(name)
        module = builtins.__import__(private, globals, locals, fromlist, level)
        if private == name or fromlist:
            return module
        return sys.modules[self._private(name.partition(".")[0])]
