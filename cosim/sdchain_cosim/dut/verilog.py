"""Elaborates Verilog and SystemVerilog with slang, to find the top module and its ports.

slang is stricter than the simulators, so its errors are shown only if they prevent reading the
ports. The simulator decides whether a core compiles.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyslang
from pyslang import ast, parsing, syntax

from sdchain import InputError

from .programs import compile_error
from .sources import Bundle, Port, Sources, no_default_error

_DIRECTIONS = {ast.ArgumentDirection.In: "input", ast.ArgumentDirection.Out: "output"}
_LENIENT = (
    "AllowTopLevelIfacePorts",
    "AllowUseBeforeDeclare",
    "AllowHierarchicalConst",
    "AllowMergingAnsiPorts",
    "RelaxEnumConversions",
    "RelaxStringConversions",
    "IgnoreUnknownModules",
    "DisableInstanceCaching",
)
TYPE_OR_NAME = re.compile(r"[A-Za-z_]\w*(::\w+)?( +(un)?signed)?( *\[ *\d+ *: *\d+ *\])*")
"""The value of a type parameter, or the name of a constant."""

REFERENCES = ast.NamedValueExpression, ast.HierarchicalValueExpression
"""The kinds of expression that name a variable or a parameter."""

_PARENT = "sdchain_probe"


class Elaboration:
    """The design under `sources.top` or, with no top, under every uninstantiated module."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._manager = pyslang.SourceManager()
        self._manager.setDisableProximatePaths(True)
        self._tree = self._parse(pyslang.LanguageVersion.v1800_2023)
        if self._syntax_errors and all(file.suffix == ".v" for file in sources.files):
            # Only Verilog-2005 lets a signal be called `bit` or `final`.
            system_verilog = self._tree
            self._tree = self._parse(pyslang.LanguageVersion.v1364_2005)
            if self._syntax_errors:
                self._tree = system_verilog
        self._compilations: list[ast.Compilation] = []
        overrides = {key: value for key, value in sources.parameters.items() if "." not in key}
        literals = {key: v for key, v in overrides.items() if not TYPE_OR_NAME.fullmatch(v)}
        self.instances = self._elaborate(sources.top, literals)
        if literals != overrides and sources.top:
            # slang cannot override a type parameter, so a generated parent module passes it.
            self._compilations.clear()
            self.instances = [self._instantiate(sources.top, sources.top, overrides.items())]

    def _parse(self, language: pyslang.LanguageVersion) -> syntax.SyntaxTree:
        options, lexer = parsing.PreprocessorOptions(), parsing.LexerOptions()
        options.languageVersion = lexer.languageVersion = language
        options.additionalIncludePaths = self._sources.include_folders
        options.predefines = [f"{name}={value}" for name, value in self._sources.defines.items()]
        files = [str(file.absolute()) for file in self._sources.files]
        return syntax.SyntaxTree.fromFiles(files, self._manager, pyslang.Bag([options, lexer]))

    def _elaborate(self, top: str, parameters: Mapping[str, str], source: str = "") -> list[Any]:
        options = ast.CompilationOptions()
        options.flags = ast.CompilationFlags(sum(ast.CompilationFlags[n].value for n in _LENIENT))
        options.paramOverrides = [f"{name}={value}" for name, value in parameters.items()]
        options.defaultTimeScale = pyslang.TimeScale.fromString("1ns/1ps")
        options.topModules = {top} if top else set()
        compilation = ast.Compilation(pyslang.Bag([options]))
        compilation.addSyntaxTree(self._tree)
        if source:
            compilation.addSyntaxTree(syntax.SyntaxTree.fromText(source, self._manager))
        # Keep a reference, since the symbols are freed with their compilation.
        self._compilations.append(compilation)
        return list(compilation.getRoot().topInstances)

    def _instantiate(self, module: str, name: str, parameters: Iterable[tuple[str, str]]) -> Any:
        """Elaborate a module or an interface as the instance `name` of a generated parent."""
        values = ", ".join(f".{key}({value})" for key, value in parameters)
        text = f"module {_PARENT}; {module} #({values}) {name} (); endmodule"
        return self._elaborate(_PARENT, {}, text)[0].body.find(name)

    @property
    def _syntax_errors(self) -> list[pyslang.Diagnostic]:
        return [diagnostic for diagnostic in self._tree.diagnostics if diagnostic.isError()]

    def place(self, location: pyslang.SourceLocation) -> tuple[str, int]:
        """The file and the line of a location. For a macro, that is where it was expanded."""
        location = self._manager.getFullyExpandedLoc(location)
        return self._manager.getFileName(location), self._manager.getLineNumber(location)

    def texts(self) -> dict[str, str]:
        """The text of each file that was read, the included ones too."""
        paths = {str(self._manager.getFullPath(it)) for it in self._manager.getAllBuffers()}
        files = filter(Path.is_file, map(Path, sorted(paths)))
        return {str(file): file.read_text("utf-8", "replace") for file in files}

    def _compile_error(self, diagnostics: Any) -> InputError:
        errors = [item for item in diagnostics if item.isError()]
        text = pyslang.DiagnosticEngine.reportAll(self._manager, errors)
        return compile_error(f"cannot compile {self._sources.top or 'the sources'}", text)

    def check_syntax(self) -> None:
        if self._syntax_errors:
            raise self._compile_error(self._syntax_errors)

    def check_defaults(self) -> None:
        """Refuse a module that cannot be the top because one of its parameters has no value."""
        root: Any = self._tree.root
        for module in root.members:
            if module.kind != syntax.SyntaxKind.ModuleDeclaration:
                continue
            name = module.header.name.valueText
            for parameter in _without_default(module):
                if parameter not in self._sources.parameters and self._sources.top in ("", name):
                    raise no_default_error(name, parameter)

    def ports(self) -> list[Port]:
        """The ports of the top module. An interface port is listed as its members."""
        if not self.instances:
            self.check_defaults()
            raise self._compile_error(self._compilations[0].getAllDiagnostics())
        body = self.instances[0].body
        known = {parameter.name for parameter in body.parameters if not parameter.isLocalParam}
        ports: list[Port] = []
        for port in body.portList:
            if isinstance(port, ast.InterfacePortSymbol):
                bundle = self._bundle(port)
                inner = self._instantiate(bundle.definition, "bundle", bundle.parameters).body
                known |= {f"{port.name}.{p.name}" for p in inner.parameters if not p.isLocalParam}
                ports += self._members(port, inner)
            elif port.name:
                ports.append(self._port(port.name, port.direction, port.type))
        if unknown := [name for name in self._sources.parameters if name not in known]:
            raise InputError(f"{self._sources.top} has no parameter {unknown[0]}")
        return ports

    def _bundle(self, port: Any) -> Bundle:
        if port.isGeneric or not port.interfaceDef or port.declaredRange:
            raise InputError(
                f"{port.name}: an interface port must name one interface that the files define; "
                "a generic one, or an array of them, needs a wrapper"
            )
        prefix, given = f"{port.name}.", self._sources.parameters.items()
        overrides = tuple(
            (name.removeprefix(prefix), value) for name, value in given if name.startswith(prefix)
        )
        return Bundle(port.name, port.interfaceDef.name, overrides)

    def _members(self, port: Any, body: Any) -> Iterator[Port]:
        def member(symbol: Any, direction: Any) -> Port:
            found = self._port(f"{port.name}.{symbol.name}", direction, symbol.type)
            return replace(found, bundle=self._bundle(port))

        inputs = [item for item in body.portList if item.direction == ast.ArgumentDirection.In]
        yield from (replace(member(item, item.direction), is_bundle_input=True) for item in inputs)
        signals = ast.ModportPortSymbol, ast.VariableSymbol, ast.NetSymbol
        for symbol in body.find(port.modport) if port.modport else body:
            if isinstance(symbol, signals) and symbol.name not in [item.name for item in inputs]:
                yield member(symbol, getattr(symbol, "direction", None))

    def _port(self, name: str, direction: Any, declared: Any) -> Port:
        data_type, indices = declared.canonicalType, range(0)
        if data_type.isError:
            raise self._compile_error(self._compilations[0].getAllDiagnostics())
        if data_type.isUnpackedArray and data_type.hasFixedRange:
            left, right = data_type.fixedRange.left, data_type.fixedRange.right
            indices = range(left, right + 1) if left <= right else range(left, right - 1, -1)
            data_type = data_type.arrayElementType.canonicalType
        if not data_type.isIntegral and direction == ast.ArgumentDirection.Out:
            # A port of zero bits cannot have a role, and the harness leaves it unconnected.
            return Port(name, "output", 0)
        if not data_type.isIntegral:
            raise InputError(f"{name}: a port of type {declared} cannot be connected")
        bounds, members = data_type.fixedRange, data_type if data_type.isStruct else ()
        return Port(
            name,
            "any" if direction is None else _DIRECTIONS.get(direction, "inout"),
            data_type.bitWidth * max(len(indices), 1),
            bounds=(bounds.left, bounds.right) if bounds.width == data_type.bitWidth else None,
            indices=tuple(indices),
            signed=data_type.isSigned,
            fields={item.name: (item.bitOffset, item.type.bitWidth) for item in members},
        )


def _without_default(module: Any) -> Iterator[str]:
    """The names of the value and type parameters in a module's header that have no default."""
    listed = module.header.parameters
    # slang's lists hold the commas too, which have none of these attributes.
    for declaration in listed.declarations if listed else ():
        for item in getattr(declaration, "declarators", ()):
            default = getattr(item, "initializer", None) or getattr(item, "assignment", None)
            if hasattr(item, "name") and not default:
                yield item.name.valueText
