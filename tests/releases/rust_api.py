"""Turns a release's rustdoc JSON into Rust that compiles only while its public API holds.

The Rust uses the macros of `cli/tests/releases/rust_api.rs`. Since the compiler looks every name
up, it does not matter which crate defines an item later, or how it is re-exported.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

Json = Any
#: An item, by its crate and the path of its definition.
Key = tuple[str, ...]

#: Traits that stable Rust cannot name.
UNNAMEABLE_TRAITS = {"Freeze", "UnsafeUnpin", "StructuralPartialEq", "TrivialClone"}
#: Methods of prost and tonic that follow from the descriptors, and whose bounds rustdoc garbles.
GENERATED_PLUMBING = {"encode", "merge", "encoded_len", "with_interceptor"}
#: Where the public path of a dependency's item is not its crate and its name.
FOREIGN_MODULES = {
    "tonic::transport": "tonic::transport",
    "tonic::service::interceptor": "tonic::service::interceptor",
    "tonic::service": "tonic::service",
    "tonic::codec::compression": "tonic::codec",
    "tonic::client": "tonic::client",
    "tonic::server": "tonic::server",
    "tonic::body": "tonic::body",
    "tonic::codegen": "tonic::codegen",
    "http_body": "tonic::codegen",
    "tower_service": "tonic::codegen",
    "futures_core": "tonic::codegen::tokio_stream",
    "bytes": "tonic::codegen",
    "http": "tonic::codegen::http",
    "serde_core": "serde",
    "tokio::net": "tokio::net",
}


class Unnameable(Exception):
    """A type that is public, but at no path."""


def one(variant: Json) -> tuple[str, Json]:
    """The tag and the content of one of rustdoc's enums."""
    return (variant, None) if isinstance(variant, str) else next(iter(variant.items()))


def listed(parts: Iterable[str], before: str = "", after: str = "", between: str = ", ") -> str:
    text = between.join(parts)
    return before + text + after if text else ""


def identifier(name: str) -> str:
    return "r#" + name if name in ("type", "box", "in", "ref", "match", "mod", "loop") else name


class Api:
    """The workspace's crates, and the public paths of their items."""

    def __init__(self, crates: dict[str, Json]) -> None:
        self.crates = crates
        self.items: dict[Key, Json] = {}
        for name, crate in crates.items():
            for number, summary in crate["paths"].items():
                if summary["crate_id"] == 0 and number in crate["index"]:
                    self.items[self.key(name, number)] = crate["index"][number]
        self.paths: dict[Key, list[str]] = {}
        for name in crates:
            self.visit(self.key(name, crates[name]["root"]), name)

    def key(self, crate: str, number: int | str) -> Key:
        summary = self.crates[crate]["paths"][str(number)]
        return (*summary["path"], summary["kind"])

    def visit(self, key: Key, path: str) -> None:
        self.paths.setdefault(key, []).append(path)
        # A whole crate under a second name needs only that name held.
        if key[-1] == "module" and key in self.items and (len(key) > 2 or path == key[0]):
            for name, member in self.members(key[0], self.items[key]):
                self.visit(member, f"{path}::{identifier(name)}")

    def members(self, crate: str, module: Json) -> Iterator[tuple[str, Key]]:
        index = self.crates[crate]["index"]
        for number in module["inner"]["module"]["items"]:
            item = index[str(number)]
            if (use := item["inner"].get("use")) is None:
                yield item["name"], self.key(crate, number)
            elif use["is_glob"]:
                yield from self.members(crate, index[str(use["id"])])
            else:
                yield use["name"], self.key(crate, use["id"])


class Writer:
    """Writes the checks of the released crates' items, and of the items that those expose."""

    def __init__(self, api: Api, released: list[str]) -> None:
        self.api, self.released = api, released
        self.queue = deque(key for key in api.paths if self.released_paths(key))
        self.queued = set(self.queue)
        self.crate, self.owner = "", ""

    def released_paths(self, key: Key) -> list[str]:
        return [path for path in self.api.paths[key] if path.split("::")[0] in self.released]

    def item(self, number: int) -> Json:
        return self.api.crates[self.crate]["index"][str(number)]

    def name(self, key: Key) -> str:
        *modules, last, _kind = key
        if key[0] in self.api.crates:
            if key not in self.api.paths:
                raise Unnameable(last)
            if key not in self.queued:
                self.queued.add(key)
                self.queue.append(key)
            paths = self.released_paths(key) or self.api.paths[key]
            return min(paths, key=lambda path: (not path.startswith(key[0]), len(path)))
        if key[0] in ("core", "alloc", "std"):
            return f"std::{modules[1]}::{last}"
        known = (to for at, to in FOREIGN_MODULES.items() if "::".join(key).startswith(at + "::"))
        return f"{next(known, key[0])}::{last}"

    def path(self, path: Json) -> str:
        name = self.name(self.api.key(self.crate, path["id"]))
        if path["args"] is None:
            return name
        kind, args = one(path["args"])
        if kind == "parenthesized":
            return f"{name}({listed(map(self.type, args['inputs']))}){self.returns(args)}"
        given = [self.argument(*one(argument)) for argument in args["args"]]
        for constraint in args["constraints"]:
            kind, binding = one(constraint["binding"])
            value = f": {self.bounds(binding)}" if kind == "constraint" else ""
            given.append(constraint["name"] + (value or f" = {self.type(binding['type'])}"))
        return name + listed(given, "<", ">")

    def argument(self, kind: str, value: Json) -> str:
        if kind == "type":
            return self.type(value)
        return str(value["expr"] if kind == "const" else value)

    def returns(self, signature: Json) -> str:
        return f" -> {self.type(signature['output'])}" if signature["output"] else ""

    def bounds(self, bounds: Json) -> str:
        def bound(kind: str, value: Json) -> str:
            if kind == "outlives":
                return str(value)
            return ("?" if value["modifier"] == "maybe" else "") + self.path(value["trait"])

        return " + ".join(bound(*one(it)) for it in bounds if "use" not in it)

    def type(self, type_: Json) -> str:
        kind, it = one(type_)
        match kind:
            case "resolved_path":
                return self.path(it)
            case "generic" | "primitive":
                return self.owner if it == "Self" else str(it)
            case "tuple":
                return f"({listed(map(self.type, it))}{',' * (len(it) == 1)})"
            case "slice":
                return f"[{self.type(it)}]"
            case "array":
                return f"[{self.type(it['type'])}; {it['len']}]"
            case "borrowed_ref":
                inner = self.type(it["type"])
                inner = (
                    f"({inner})" if inner.startswith(("dyn", "impl")) and "+" in inner else inner
                )
                lifetime = it["lifetime"] + " " if it["lifetime"] else ""
                return f"&{lifetime}{'mut ' * it['is_mutable']}{inner}"
            case "impl_trait":
                return f"impl {self.bounds(it)}"
            case "dyn_trait":
                traits = [self.path(each["trait"]) for each in it["traits"]]
                return "dyn " + " + ".join(filter(None, [*traits, it["lifetime"]]))
            case "function_pointer":
                inputs = listed(self.type(type_) for _, type_ in it["sig"]["inputs"])
                return f"fn({inputs}){self.returns(it['sig'])}"
            case "qualified_path":
                owner = self.type(it["self_type"])
                if it["trait"] and it["trait"]["path"]:
                    owner = f"<{owner} as {self.path(it['trait'])}>"
                return f"{owner}::{it['name']}"
        raise NotImplementedError(f"rustdoc's kind of type {kind}")

    def generics(self, *scopes: Json) -> tuple[str, str]:
        """The parameters of an impl and a method together, and their `where` clause."""
        lifetimes, others, clauses = [], [], []
        for parameter in (parameter for scope in scopes for parameter in scope["params"]):
            name, (kind, it) = parameter["name"], one(parameter["kind"])
            if kind == "lifetime":
                lifetimes.append(name + listed(it["outlives"], ": ", "", " + "))
            elif kind == "const":
                others.append(f"const {name}: {self.type(it['type'])}")
            elif not it["is_synthetic"]:
                others.append(name)
                clauses += [f"{name}: {self.bounds(it['bounds'])}"] * bool(it["bounds"])
        for predicate in (each for scope in scopes for each in scope["where_predicates"]):
            kind, it = one(predicate)
            if kind == "bound_predicate":
                clauses.append(f"{self.type(it['type'])}: {self.bounds(it['bounds'])}")
            else:
                clauses.append(f"{it['lifetime']}: {' + '.join(it['outlives'])}")
        return listed(dict.fromkeys(lifetimes + others), "<", ">"), listed(clauses, " where ")

    def head(self, name: str, function: Json, inputs: list[str], *outer: Json) -> str:
        parameters, where = self.generics(*outer, function["generics"])
        words = [word for word in ("const", "async") if function["header"][f"is_{word}"]]
        result = self.returns(function["sig"])
        return f"{listed(words, '', ' ')}fn {name}{parameters}({listed(inputs)}){result}{where}"

    def call(self, callee: str, function: Json, *outer: Json) -> str:
        """A function with the released signature, which passes its arguments on."""
        inputs = function["sig"]["inputs"]
        names = [chr(ord("a") + at) for at in range(len(inputs))]
        typed = [f"{name}: {self.type(type_)}" for name, (_, type_) in zip(names, inputs)]
        own = [one(it["kind"]) + (it["name"],) for it in function["generics"]["params"]]
        named = [name for kind, it, name in own if kind == "type" and not it["is_synthetic"]]
        body = f"{callee}{listed(named, '::<', '>')}({listed(names)})"
        if function["header"]["is_async"]:
            # A program may spawn the future. Whether it can depends on a generic one's arguments.
            is_generic = any(it["params"] for it in (*outer, function["generics"]))
            body = f"{body}.await" if is_generic else f"sendable({body}).await"
        head = self.head("f", function, typed, *outer)
        if inputs and inputs[0][0] == "self" and typed[0].startswith("a: &"):
            # A method's result borrows from `self`, which a plain function has to spell out.
            before, arrow, result = head.rpartition(") -> ")
            borrowing = re.sub(r"&(?!')|'_", lambda m: "&'s " if m[0] == "&" else "'s", result)
            if arrow and borrowing != result and not typed[0].startswith("a: &'"):
                before = before.replace("(a: &", "(a: &'s ", 1)
                before = re.sub(r"fn f(<?)", lambda m: "fn f<'s" + (", " if m[1] else ">"), before)
                head = before + arrow + borrowing
        return f"const _: () = {{ {head} {{ {body} }} }};"

    def members(self, impl: Json) -> Iterator[str]:
        for item in map(self.item, impl["items"]):
            kind, it = one(item["inner"])
            path = f"<{self.owner}>::{identifier(item['name'])}"
            if self.crate == "farpixel_proto" and item["name"] in GENERATED_PLUMBING:
                continue
            if kind == "function":
                yield self.call(path, it, impl["generics"])
            elif kind == "assoc_const":
                yield f"const _: {self.type(it['type'])} = {path};"

    def impls(self, numbers: list[int], *own: Json) -> Iterator[str]:
        traits: dict[tuple[str, str, str], list[str]] = {}
        for impl in (self.item(number)["inner"]["impl"] for number in numbers):
            if impl["blanket_impl"] or impl["is_negative"]:
                continue
            self.owner = self.type(impl["for"])
            if impl["trait"] is None:
                yield from self.members(impl)
            elif impl["trait"]["path"].split("::")[-1] not in UNNAMEABLE_TRAITS:
                # The compiler's own impls do not repeat the bounds of their type.
                parameters, where = self.generics(*own * impl["is_synthetic"], impl["generics"])
                traits.setdefault((parameters, self.owner, where), []).append(self.trait(impl))
        for (parameters, owner, where), bounds in traits.items():
            generics = (
                f"[{parameters[1:-1]}] [{where.removeprefix(' where ')}] " if parameters else ""
            )
            yield f"implements!({generics}{owner}: {' + '.join(bounds)});"

    def trait(self, impl: Json) -> str:
        """The trait of an impl, with its associated types."""
        path = re.sub(r"<&(?!')", "<&'static ", self.path(impl["trait"]))
        types = [
            f"{item['name']} = {self.type(item['inner']['assoc_type']['type'])}"
            for item in map(self.item, impl["items"])
            if "assoc_type" in item["inner"]
        ]
        if types and path.endswith(">"):
            return f"{path[:-1]}, {listed(types)}>"
        return path + listed(types, "<", ">")

    def fields(self, kind: Json) -> tuple[list[str], bool]:
        """The public fields of a struct or a variant, and whether those are all."""
        shape, it = one(kind)
        if shape == "tuple":
            numbers, is_whole = [number for number in it if number is not None], None not in it
        else:
            numbers, is_whole = (it["fields"], not it["has_stripped_fields"]) if it else ([], True)
        return [
            f"{identifier(item['name'])}: {self.type(item['inner']['struct_field'])}"
            for item in map(self.item, numbers)
        ], is_whole

    def is_closed(self, item: Json) -> bool:
        """Whether a program may rely on nothing being added. The wire's types may always grow."""
        return self.crate != "farpixel_proto" and "non_exhaustive" not in item["attrs"]

    def struct(self, name: str, item: Json, it: Json) -> Iterator[str]:
        fields, is_whole = self.fields(it["kind"])
        if fields:
            lifetimes, _ = self.generics(it["generics"])
            yield f"fields!({listed([lifetimes[1:-1]], '[', '] ')}{name}{lifetimes} {{ {listed(fields)} }});"
        if fields and is_whole and self.is_closed(item):
            yield f"only_fields!({name} {{ {listed(field.split(':')[0] for field in fields)} }});"
        elif is_whole and "non_exhaustive" not in item["attrs"]:
            yield f"const _: fn() -> {name} = || {name} {{ ..Default::default() }};"

    def enum(self, name: str, item: Json, it: Json) -> Iterator[str]:
        variants = [
            (each["name"], each["inner"]["variant"]) for each in map(self.item, it["variants"])
        ]
        if all(variant["discriminant"] for _, variant in variants):
            numbers = (f"{word} = {variant['discriminant']['value']}" for word, variant in variants)
            yield f"numbers!({name} {{ {listed(numbers)} }});"
        else:
            shapes = (
                word + listed(self.fields(variant["kind"])[0], " { ", " }")
                for word, variant in variants
            )
            yield f"variants!({name} {{ {listed(shapes)} }});"
        if self.is_closed(item):
            yield f"only_variants!({name} {{ {listed(word for word, _ in variants)} }});"

    def own_trait(self, name: str, item: Json, it: Json) -> Iterator[str]:
        """An impl of it, which fails if a method changes or one more is required."""
        if not self.is_closed(item):
            return
        self.owner, methods = "Self", []
        for member in map(self.item, it["items"]):
            function = member["inner"]["function"]
            inputs = function["sig"]["inputs"]
            typed = [f"{'self' if word == 'self' else '_'}: {self.type(t)}" for word, t in inputs]
            head = self.head(member["name"], function, typed)
            methods.append(
                f"{head} {{ {'async { loop {} }' if '-> impl' in head else 'loop {}'} }}"
            )
        yield f"const _: () = {{ struct Own; impl {name} for Own {{ {' '.join(methods)} }} }};"
        yield from self.impls(it["implementations"])

    def checks(self, key: Key) -> Iterator[str]:
        name, item = self.name(key), self.api.items.get(key)
        for other in self.released_paths(key):
            if other != name or key[-1] in ("module", "trait"):
                yield f"use {other} as _;"
        if item is None:
            return
        self.crate = key[0]
        kind, it = one(item["inner"])
        if kind == "function":
            yield self.call(name, it)
        elif kind == "constant":
            yield f"const _: {self.type(it['type'])} = {name};"
        elif kind == "type_alias":
            yield f"implements!({name}: Sized);"
        elif kind == "trait":
            yield from self.own_trait(name, item, it)
        elif kind in ("struct", "enum"):
            yield from (self.struct if kind == "struct" else self.enum)(name, item, it)
            yield from self.impls(it["impls"], it["generics"])
        elif kind != "module":
            raise NotImplementedError(f"rustdoc's kind of item {kind}")


def shorten(line: str) -> str:
    """Drops the paths that the prelude, or the file of macros, makes needless."""
    line = re.sub(
        r"\bstd::(marker|clone|cmp|default|convert|string|vec|option|boxed)::(?!Infallible)",
        "",
        line,
    )
    line = re.sub(
        r"\bstd::(?:fmt|hash|panic|result)::(Debug|Hash|\w*UnwindSafe|Result<)", r"\1", line
    )
    line = line.replace("Send + Sync + Unpin + UnwindSafe + RefUnwindSafe", "Plain")
    return re.sub(r"\bfarpixel_(\w+)::", r"\1::", line)


def rust_api(crates: dict[str, Json], released: list[str]) -> str:
    """`crates` has the rustdoc JSON of every library of the workspace, by its name in Rust."""
    writer = Writer(Api(crates), released)
    lines: dict[str, None] = {}
    while writer.queue:
        lines |= dict.fromkeys(map(shorten, writer.checks(writer.queue.popleft())))
    return "".join(line + "\n" for line in lines)
