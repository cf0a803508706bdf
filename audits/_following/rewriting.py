"""Copies of the mechanism's own functions, in which calls and assignments in place go through hooks.

A proxy cannot survive `float(x)`, or be stored in a plain array. The user's functions are never changed.
"""

import ast
import copy
import linecache
import warnings
from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType
from typing import Any

# It stands for the hooks until the code is compiled, since a new global name would change the user's module.
_PLACEHOLDER = "\0the hooks of a trace"
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv"}
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_MOST_CHARACTERS = 1_000_000

# Capitals are filled in from the statement.
_UPDATE_OF_A_NAME = "STORED = HOOKS.in_place(OPERATOR, LOADED, VALUE); HOOKS.settle()"
_UPDATE_OF_AN_ATTRIBUTE = f"_owner_ = OWNER; {_UPDATE_OF_A_NAME}; del _owner_"
_NEW_ITEM = "_key_ = KEY; _item_ = HOOKS.new_item(OPERATOR, {owner}, {owner}[_key_], VALUE)"
_MAKE_ROOM = "LOCAL = HOOKS.able_to_hold(OWNER, _item_); HOOKS.settle_container(OWNER)"
_UPDATE_OF_AN_ITEM = f"_owner_ = OWNER; {_NEW_ITEM.format(owner='_owner_')}; _owner_[_key_] = _item_; del _owner_"
_UPDATE_OF_A_LOCALS_ITEM = f"{_NEW_ITEM.format(owner='OWNER')}; {_MAKE_ROOM}; OWNER[_key_] = _item_"
_AFTER_AN_UPDATE_OF_AN_ITEM = "del _key_, _item_; HOOKS.settle()"
_STORE_IN_A_LOCAL = f"_item_ = VALUE; {_MAKE_ROOM}; STORED = _item_; del _item_"


class _Filling(ast.NodeTransformer):
    def __init__(self, parts: dict[str, ast.expr]) -> None:
        self._parts = parts

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._parts.get(node.id, node)


def _statements(template: str, statement: ast.stmt, **parts: ast.expr) -> list[ast.stmt]:
    tree = ast.parse(template)
    for node in ast.walk(tree):
        ast.copy_location(node, statement)
    hooks = ast.copy_location(ast.Constant(_PLACEHOLDER), statement)
    return _Filling({"HOOKS": hooks, **parts}).visit(tree).body


def _hook(name: str) -> ast.expr:
    return ast.Attribute(ast.Constant(_PLACEHOLDER), name, ast.Load())


def _own_nodes(scope: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(scope):
        yield child
        if not isinstance(child, _SCOPES + _COMPREHENSIONS):
            yield from _own_nodes(child)


def _local_names(function: ast.FunctionDef) -> set[str]:
    nodes = list(_own_nodes(function))
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    return bound - {name for node in nodes if isinstance(node, ast.Global | ast.Nonlocal) for name in node.names}


def _as(context: ast.expr_context, node: Any) -> Any:
    node = copy.copy(node)
    node.ctx = context
    return node


class _Rewriter(ast.NodeTransformer):
    def __init__(self) -> None:
        # None outside a function, where the templates' names would be seen by others.
        self._locals: set[str] | None = None

    def _in_scope(self, node: ast.AST, names: set[str] | None) -> ast.AST:
        outer = self._locals
        self._locals = names
        self.generic_visit(node)
        self._locals = outer
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        return self._in_scope(node, _local_names(node))

    def visit_AsyncFunctionDef(self, node: ast.AsyncFunctionDef) -> ast.AST:
        return self._in_scope(node, None)

    def visit_ClassDef(self, node: ast.ClassDef) -> ast.AST:
        return self._in_scope(node, None)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        node.func = ast.Call(_hook("callee"), [node.func], [])
        return node

    def _is_local(self, node: ast.expr) -> bool:
        return isinstance(node, ast.Name) and node.id in (self._locals or ())

    def visit_Assign(self, node: ast.Assign) -> ast.stmt | list[ast.stmt]:
        self.generic_visit(node)
        target = node.targets[0]
        if len(node.targets) > 1 or not (isinstance(target, ast.Subscript) and self._is_local(target.value)):
            return node
        local = _as(ast.Store(), target.value)
        return _statements(_STORE_IN_A_LOCAL, node, VALUE=node.value, OWNER=target.value, LOCAL=local, STORED=target)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt | list[ast.stmt]:
        self.generic_visit(node)
        target = node.target
        if self._locals is None or type(node.op) not in _OPERATORS:
            return node
        parts: dict[str, ast.expr] = {"OPERATOR": ast.Constant(_OPERATORS[type(node.op)]), "VALUE": node.value}
        if isinstance(target, ast.Name):
            if not self._is_local(target):
                return node
            return _statements(_UPDATE_OF_A_NAME, node, STORED=target, LOADED=_as(ast.Load(), target), **parts)
        parts["OWNER"] = target.value
        if isinstance(target, ast.Attribute):
            stored = ast.Attribute(ast.Name("_owner_", ast.Load()), target.attr, ast.Store())
            return _statements(_UPDATE_OF_AN_ATTRIBUTE, node, STORED=stored, LOADED=_as(ast.Load(), stored), **parts)
        parts["KEY"] = ast.Subscript(_hook("key"), target.slice, ast.Load())
        template = _UPDATE_OF_AN_ITEM
        if self._is_local(target.value):
            template = _UPDATE_OF_A_LOCALS_ITEM
            parts["LOCAL"] = _as(ast.Store(), target.value)
        return _statements(f"{template}; {_AFTER_AN_UPDATE_OF_AN_ITEM}", node, **parts)


def inner_codes(code: CodeType) -> list[CodeType]:
    return [constant for constant in code.co_consts if isinstance(constant, CodeType)]


def _with_hooks(code: CodeType, hooks: Any) -> CodeType:
    def replaced(constant: Any) -> Any:
        if isinstance(constant, CodeType):
            return _with_hooks(constant, hooks)
        return hooks if isinstance(constant, str) and constant == _PLACEHOLDER else constant

    return code.replace(co_consts=tuple(map(replaced, code.co_consts)))


def _counterparts(original: CodeType, rewritten: CodeType) -> Iterator[tuple[CodeType, CodeType]]:
    """Functions that start on one line keep their order, since no template moves a value past another function."""
    if (original.co_qualname, original.co_freevars) != (rewritten.co_qualname, rewritten.co_freevars):
        return
    yield original, rewritten
    originals, copies = inner_codes(original), inner_codes(rewritten)
    if [each.co_firstlineno for each in originals] == [each.co_firstlineno for each in copies]:
        for pair in zip(originals, copies, strict=True):
            yield from _counterparts(*pair)


class Rewriting:
    def __init__(self, hooks: Any) -> None:
        self._hooks = hooks
        self._codes_of = cache(self._rewritten_codes)

    def _rewritten_codes(self, file: str) -> dict[CodeType, CodeType]:
        """By what the source compiles to. So a function is found only if the file still holds its very code."""
        linecache.checkcache(file)
        source = "".join(linecache.getlines(file))
        if len(source) > _MOST_CHARACTERS:
            return {}
        try:
            with warnings.catch_warnings(action="ignore"):
                original = compile(source, file, "exec", dont_inherit=True)
                tree = ast.fix_missing_locations(_Rewriter().visit(ast.parse(source)))
                rewritten = compile(tree, file, "exec", dont_inherit=True)
        except (SyntaxError, ValueError, RecursionError):
            return {}
        return dict(_counterparts(original, _with_hooks(rewritten, self._hooks)))

    def copy_of(self, function: FunctionType) -> FunctionType:
        """The function itself if its source is not at hand, or if it is already a part of a copy."""
        code = self._codes_of(function.__code__.co_filename).get(function.__code__)
        if code is None:
            return function
        rewritten = FunctionType(code, function.__globals__, None, function.__defaults__, function.__closure__)
        rewritten.__kwdefaults__ = function.__kwdefaults__
        return rewritten
