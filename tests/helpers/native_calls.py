"""Steps between the package and its native core. It finds the calls in the core's stub, so a new one needs no entry."""

import ast
import contextlib
import pathlib
import sys
from unittest import mock

import tusq_ftqc
from tusq_ftqc import _core


def _parameter_names(function):
    return [parameter.arg for parameter in function.args.posonlyargs + function.args.args if parameter.arg != "self"]


def _declared_calls():
    stub = ast.parse((pathlib.Path(tusq_ftqc.__file__).parent / "_core.pyi").read_text())
    classes = {node.name: node for node in stub.body if isinstance(node, ast.ClassDef)}
    yield from ((node.name, _parameter_names(node)) for node in stub.body if isinstance(node, ast.FunctionDef))
    for name in filter(lambda name: hasattr(_core, name), classes):
        # Methods that several classes share are declared in a base that only the stub has.
        bases = [classes[base.id] for base in classes[name].bases if getattr(base, "id", None) in classes]
        for member in (member for owner in (*bases, classes[name]) for member in owner.body):
            if isinstance(member, ast.FunctionDef):
                yield name if member.name == "__init__" else f"{name}.{member.name}", _parameter_names(member)


# The parameters of each function, constructor and "Class.method" that has any.
PARAMETERS = {name: parameters for name, parameters in _declared_calls() if parameters}


def _modules():
    return [module for name, module in list(sys.modules.items()) if name.partition(".")[0] == "tusq_ftqc"]


def forget_cached_results():
    """Tables of gates and channels are made once, and would hide a call or keep a damaged result."""
    for value in (value for module in _modules() for value in vars(module).values()):
        if hasattr(type(value), "cache_clear"):
            value.cache_clear()


class _StandIn:
    """For a function or a class. nanobind does not call a replaced `__init__`."""

    def __init__(self, real, change):
        self._real, self._change = real, change

    def __call__(self, *arguments, **keywords):
        return self._real(*self._change(arguments), **keywords)

    def __instancecheck__(self, instance):
        return isinstance(instance, self._real)

    def __getattr__(self, name):
        return getattr(self._real, name)


@contextlib.contextmanager
def intercepted(call, change):
    """While it lasts, this call of the core gets change(arguments) in place of its positional arguments."""
    owner_name, _, method_name = call.partition(".")
    # An enclosing use may have replaced the class.
    owner = getattr(_core, owner_name)
    owner = owner._real if isinstance(owner, _StandIn) else owner
    if method_name:
        real = getattr(owner, method_name)

        def method(self, *arguments, **keywords):
            return real(self, *change(arguments), **keywords)

        with mock.patch.object(owner, method_name, method):
            yield
        return

    def replace(old, new):
        for module in _modules():
            vars(module).update({name: new for name, value in vars(module).items() if value is old})

    stand_in = _StandIn(owner, change)
    replace(owner, stand_in)
    try:
        yield
    finally:
        replace(stand_in, owner)
