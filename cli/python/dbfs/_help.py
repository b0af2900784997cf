import inspect

from ._errors import ExecutionError


def print_help(topic: str, utilities: object, method: str | None) -> None:
    """A line for each method, or all that one method's docstring says."""
    methods = [name for name, member in vars(type(utilities)).items() if callable(member)]
    names = [name for name in methods if not name.startswith("_") and name != "help"]
    if method is not None and method not in names:
        raise ExecutionError(f"{topic} has no method {method}; it has {', '.join(names)}.")
    for name in [method] if method else names:
        function = getattr(utilities, name)
        parameters = inspect.signature(function).parameters.values()
        shown = ", ".join(str(parameter.replace(annotation=parameter.empty)) for parameter in parameters)
        text = inspect.getdoc(function) or ""
        print(f"{topic}.{name}({shown}): {text if method else text.splitlines()[0]}")
